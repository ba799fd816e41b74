# Prints what a Rails application's models declare, for `polyfk discover --models`.
#
#     bin/rails runner polyfk_models.rb > models.json
#
# The script reads the models' definitions and the tables' columns and keys, with writes prevented.
# It prints names and the constants in scopes: no setting, no row and no exception's message.

require "json"

Class.new do
  def print_models
    @skipped = []
    @foreign_keys = {}
    models = ActiveRecord::Base.while_preventing_writes do
      load_application
      connect
      @models = candidates.select { |model| attempt(model.name) { usable?(model) } }
      @models.filter_map { |model| attempt(model.name) { describe(model) } }
    end
    document = {
      polyfk_models: 1,
      framework: "Rails #{ActiveRecord::VERSION::STRING}",
      tenants: defined?(Apartment::Tenant) ? true : false,
      models: models,
      skipped: @skipped.uniq
    }
    $stdout.write("\n#{JSON.generate(document, ascii_only: true)}\n")
  end

  private

  def skip(name, reason, **more)
    @skipped << { name: name, reason: reason, **more }
    nil
  end

  def attempt(name)
    yield
  rescue StandardError, ScriptError => error
    skip(name, "reading it raised #{error.class}")
  end

  # Rails learns a model's key and columns from the database.
  def connect
    ActiveRecord::Base.connection.select_value("SELECT 1")
  rescue StandardError => error
    abort "The models were not read, because Rails cannot reach its database (#{error.class})."
  end

  # One file that does not load ends the eager loading, so the models are then loaded one by one.
  def load_application
    @broken_files = []
    return unless defined?(Rails) && Rails.respond_to?(:application) && Rails.application
    return if attempt("a part of the application") { Rails.application.eager_load! || true }

    engines = [Rails.application, *Rails::Engine.subclasses.map(&:instance)]
    engines.flat_map { |engine| engine.paths["app/models"].existent }.uniq.each do |directory|
      Dir.glob("**/*.rb", base: directory).sort.each do |name|
        file = File.join(directory, name)
        @broken_files << file unless attempt(name) { require(file) || true }
      end
    end
  end

  def candidates
    internal = /\AActiveRecord::|(\A|::)HABTM_/
    # Resolving an association loads a class that eager loading leaves out, such as a gem's.
    ActiveRecord::Base.descendants.flat_map(&:reflect_on_all_associations).each do |reflection|
      reflection.klass unless reflection.polymorphic?
    rescue StandardError, ScriptError
      next
    end
    named = ActiveRecord::Base.descendants.select { |model| model.name && model.name !~ internal }
    named.reject(&:abstract_class?).sort_by(&:name)
  end

  def usable?(model)
    if @broken_files.any? && @broken_files.include?(Object.const_source_location(model.name)&.first)
      return skip(model.name, "its file does not load")
    end
    if address(model) != address(ActiveRecord::Base)
      return skip(model.name, "it is in another database", type: model.polymorphic_name)
    end

    model.table_exists? || skip(model.name, "its table does not exist")
  end

  def address(model)
    model.connection_db_config.configuration_hash.slice(:adapter, :host, :port, :database, :schema_search_path)
  end

  def describe(model)
    owners, owned = model.reflect_on_all_associations.partition(&:belongs_to?)
    read = lambda do |reflections, step|
      reflections.flat_map { |one| attempt("#{model.name}.#{one.name}") { send(step, model, one) } || [] }
    end
    if model.respond_to?(:after_commit_counter_cache) && model.after_commit_counter_cache.present?
      skip("the counter_culture counters of #{model.name}", "only counter_cache is read")
    end
    {
      name: model.name,
      table: table(model.table_name),
      key: names(model.primary_key),
      type: model.polymorphic_name,
      soft_delete: soft_delete(model),
      updated_at: timestamps(model),
      version: version(model),
      pairs: read.call(owners.select(&:polymorphic?), :pair),
      relations: read.call(owned, :relations),
      parents: read.call(owners, :parent)
    }
  end

  def table(name)
    name.to_s.scan(/"([^"]*)"|([^".]+)/).map { |parts| parts.compact.first }
  end

  def names(columns)
    Array(columns).map(&:to_s)
  end

  def timestamps(model)
    model.record_timestamps ? %w[updated_at updated_on] & model.column_names : []
  end

  def version(model)
    model.locking_column if model.locking_enabled?
  end

  # With paranoia and acts_as_paranoid, `destroy` marks the row. With discard, it removes the row.
  def paranoid?(model)
    model.respond_to?(:paranoid?) && model.paranoid?
  end

  # The column of a soft delete, if it is null in a live row and a time in a deleted one.
  def soft_delete(model)
    return unless paranoid?(model)

    if model.respond_to?(:paranoia_column)
      model.paranoia_column.to_s if model.paranoia_sentinel_value.nil?
    elsif model.paranoid_column_type.to_s == "time"
      model.paranoid_column.to_s
    end
  end

  def pair(model, reflection)
    {
      source: "belongs_to #{model.name}.#{reflection.name}",
      table: table(model.table_name),
      type_column: reflection.foreign_type.to_s,
      columns: names(reflection.foreign_key),
      key: names(reflection.options[:primary_key])
    }
  end

  # The row that a `belongs_to` points at, and what destroying the child does to it.
  def parent(model, reflection)
    counter, touch = reflection.options.values_at(:counter_cache, :touch)
    found = {
      source: "#{model.name}.#{reflection.name}",
      via: names(reflection.foreign_key),
      counter: (reflection.counter_cache_column.to_s if counter),
      touch: [true, false, nil].include?(touch) ? [] : names(touch)
    }
    return found if reflection.polymorphic? || !@models.include?(reflection.klass)

    owner = reflection.klass
    found[:touch] |= timestamps(owner) if touch
    own_key = names(reflection.association_primary_key)
    found.merge(table: table(owner.table_name), key: own_key, version: version(owner))
  end

  def relations(model, reflection)
    return join_table(model, reflection) if reflection.macro == :has_and_belongs_to_many

    dependent = reflection.options[:dependent]
    source = "#{model.name}.#{reflection.name} #{dependent ? "with dependent: :#{dependent}" : "without a dependent option"}"
    doubt = nil
    if reflection.through_reflection?
      # Here `dependent:` is about the rows of the join model.
      return unless dependent && reflection.collection?

      is_scoped = reflection.scope || reflection.source_reflection.scope || reflection.options[:source_type]
      is_plain = !is_scoped && dependent != :nullify && covers_all?(reflection.klass)
      doubt = "it picks its rows through another table" unless is_plain
      reflection = reflection.through_reflection
      return if reflection.through_reflection? || reflection.belongs_to?
    end
    child = reflection.klass
    return skip("#{model.name}.#{reflection.name}", "#{child.name} was skipped") unless @models.include?(child)

    link = link(model, reflection, child.table_name).merge(source: source)
    effects(model, child, dependent).map do |effect|
      where = %w[none restrict].include?(effect[:action]) ? {} : conditions(reflection, effect.delete(:ignore))
      scope_doubt = "its scope is more than a list of constants" unless where
      scope_doubt ||= "it takes only one of several rows" if where && one_of_several?(model, reflection, where)
      link.merge(where: where || {}, doubt: doubt || scope_doubt).merge(effect)
    end
  end

  # Whether a model sees every row of its table, apart from those that a soft delete has marked.
  def covers_all?(model)
    (conditions_of(model, soft_delete(model)) { |rows| rows }) == {}
  end

  # A `has_one` acts on one row. An order, or a `has_many` of the same rows, shows that there are more.
  def one_of_several?(model, reflection, where)
    return false unless reflection.has_one? && reflection.options[:dependent]
    return true if reflection.scope&.arity&.zero? && scoped(reflection, reflection.klass.unscoped).order_values.any?

    model.reflect_on_all_associations(:has_many).reject(&:through_reflection?).any? do |other|
      other.foreign_key == reflection.foreign_key && other.table_name == reflection.table_name && conditions(other, nil) == where
    rescue NameError
      false
    end
  end

  def join_table(model, reflection)
    source = "has_and_belongs_to_many #{model.name}.#{reflection.name}"
    link(model, reflection, reflection.join_table).merge(source: source, action: "delete")
  end

  def link(model, reflection, table_name)
    columns = names(reflection.foreign_key)
    {
      table: table(table_name),
      type_column: (reflection.type.to_s if reflection.options[:as]),
      columns: columns,
      key: names(reflection.active_record_primary_key),
      foreign_key: !reflection.options[:as] && foreign_keys(table_name).include?(columns)
    }
  end

  def foreign_keys(table_name)
    @foreign_keys[table_name] ||= ActiveRecord::Base.connection.foreign_keys(table_name).map { |key| names(key.column) }
  end

  def effects(model, child, dependent)
    # A paranoid owner runs its `dependent:` options when it is marked.
    timing = { when_marked: !soft_delete(model).nil? }
    case dependent
    when :destroy, :destroy_async then destruction(model, child, timing)
    when :delete_all then [timing.merge(action: "delete")]
    when :delete then [timing.merge(paranoid?(child) ? marking(child) : removal(child, :delete))]
    when :nullify then [timing.merge(action: "set_null")]
    when :restrict_with_exception, :restrict_with_error then [{ action: "restrict" }]
    else [{ action: "none" }]
    end
  end

  def destruction(model, child, timing)
    return [timing.merge(removal(child, :destroy), callbacks: true)] unless paranoid?(child)

    mark = timing.merge(marking(child), callbacks: true)
    return [mark] unless soft_delete(model) && soft_delete(child)

    # Removing the owner for good also removes its children, the marked ones included.
    [mark, { action: "delete", callbacks: true, ignore: soft_delete(child) }]
  end

  # A method of the application's own can be a soft delete, and so can that of a subclass.
  def removal(child, method)
    own = [child, *child.descendants].find do |model|
      !model.instance_method(method).owner.name&.start_with?("ActiveRecord::")
    end
    own ? { action: "delete", doubt: "#{own.name} has its own #{method} method" } : { action: "delete" }
  end

  def marking(child)
    return { action: "mark", ignore: soft_delete(child) } if soft_delete(child)

    { action: "mark", doubt: "the soft delete of #{child.name} is not a time that starts as null" }
  end

  # The rows that an association covers, as the values that each column may have. That includes
  # the child's default scope and its class. Returns nil for any other kind of scope.
  def conditions(reflection, ignored)
    return if reflection.scope && reflection.scope.arity != 0

    conditions_of(reflection.klass, ignored) { |rows| scoped(reflection, rows) }
  end

  def scoped(reflection, rows)
    reflection.scope && rows.instance_exec(&reflection.scope) || rows
  end

  def conditions_of(child, ignored)
    rows = unless_it_queries { yield child.all }
    return unless rows

    rows = rows.unscope(where: ignored) if ignored
    values = rows.where_values_hash
    narrowing = rows.only(:where, :joins, :left_outer_joins, :limit, :offset, :group, :having, :from)
    return if narrowing.to_sql != child.unscoped.unscope(:where).where(values).to_sql

    values.to_h do |column, value|
      type = child.type_for_attribute(column)
      stored = (value.is_a?(Array) ? value : [value]).map { |one| type.serialize(type.cast(one)) }
      return unless stored.all? { |one| [String, Integer, TrueClass, FalseClass, NilClass].include?(one.class) }
      return if stored.grep(String).any? { |one| secrets.any? { |secret| one.include?(secret) } }

      [column, stored]
    end
  rescue StandardError
    nil
  end

  # What a query returns is no constant, and must not be printed.
  def unless_it_queries(&block)
    has_queried = false
    watcher = ->(*, event) { has_queried ||= event[:name] != "SCHEMA" }
    result = ActiveSupport::Notifications.subscribed(watcher, "sql.active_record", &block)
    result unless has_queried
  end

  # The credentials, and the variables of the environment whose names suggest a secret.
  def secrets
    @secrets ||= begin
      leaves = ->(value) { value.is_a?(Hash) ? value.values.flat_map(&leaves) : Array(value) }
      credentials = attempt("the credentials") { Rails.application.credentials.config } if defined?(Rails.application.credentials)
      variables = ENV.select { |name, _| name.match?(/key|secret|token|pass|salt/i) }
      leaves.call(credentials).concat(variables.values).grep(String).select { |secret| secret.size >= 8 }
    end
  end
end.new.print_models
