# The config/application.rb of a Rails application.
require "rails"
require "active_record/railtie"
require "paranoia"

module Blog
  class Application < Rails::Application
    config.root = Dir.pwd
    config.load_defaults Rails::VERSION::STRING.to_f
    config.eager_load = false
    config.secret_key_base = "s3cret"
    config.active_record.belongs_to_required_by_default = false
  end
end
