// <?php
// Prints what a Laravel application's models declare, for `polyfk discover --models`.
//
//     php artisan tinker --execute="require 'polyfk_models.php';" > models.json
//
// The script reads the models' source, and calls only methods that do nothing but build a relation.
// Every query fails while it runs. It prints names and the constants in relations: no setting, no
// row and no exception's message. Its first line lets it run both as a file and as typed-in code.

use Illuminate\Database\Eloquent\Model;
use Illuminate\Database\Eloquent\Relations;
use Illuminate\Database\Eloquent\SoftDeletingScope;

(new class {
    const BUILDER = '(?:morph(?:To|One|Many|ToMany|edByMany)|has(?:One|Many)|belongsTo(?:Many)?)';

    // The calls that a relation's method may make besides. They look a name up or narrow the query.
    const HARMLESS = '(?:or)?[wW]here(?:[A-Z]\w*)?|order(?:By\w*|ed)|with(?:out)?(?:[A-Z]\w*)?|(?:latest|oldest)(?:OfMany)?|ofMany|one'
        . '|using|as|select|distinct|limit|take|chaperone|inverse|config|app|if|return|function|fn'
        . '|(?:get(?!Or[A-Z])|determine)\w*(?:Name|Class|Model|Table|Key|Column|Type|Prefix|Id)';

    // What a relation's method reads of the request or of the model's row. Here that is empty.
    const VARYING = '/\b(?:auth|request|session|tenant|getAttribute|getKey)\(|\bAuth::|\$this->(?:attributes|exists)\b/';

    const CONDITION = '/\b(if|else|return|throw|switch|match|abort\w*|when|unless)\b/';

    private array $models = [];
    private array $waiting = [];
    private array $skipped = [];
    private array $tokens = [];
    private array $guarded = [];
    private ?array $secrets = null;

    public function printModels(): void
    {
        try {
            $this->forbidQueries();
            $this->attempt("the application's directories", fn () => $this->loadApplication());
            $this->waiting = [...get_declared_classes(), ...array_values(Relations\Relation::morphMap())];
            $found = [];
            while ($class = array_pop($this->waiting)) {
                $found[$class] ??= $this->attempt($class, fn () => $this->addModel($class)) ?? false;
            }
        } finally {
            foreach ($this->guarded as [$connection, $write, $read]) {
                $connection->setPdo($write)->setReadPdo($read);
            }
        }
        ksort($this->models);
        $version = class_exists('Illuminate\Foundation\Application') ? constant('Illuminate\Foundation\Application::VERSION') : '';
        echo "\n", json_encode([
            'polyfk_models' => 1,
            'tenants' => class_exists('Stancl\Tenancy\Tenancy'),
            'framework' => trim("Laravel $version"),
            'models' => array_values(array_filter($this->models, fn ($model) => isset($model['name']))),
            'skipped' => array_values($this->skipped),
        ], JSON_INVALID_UTF8_SUBSTITUTE), "\n";
    }

    private function skip(string $name, string $reason, array $more = [])
    {
        $this->skipped[$name] = ['name' => $name, 'reason' => $reason] + $more;
        return null;
    }

    private function attempt(string $name, callable $step)
    {
        try {
            return $step();
        } catch (Throwable $error) {
            return $this->skip($name, 'reading it raised ' . strtok(get_class($error), "\0"));
        }
    }

    // A connection opens lazily, through a closure, so one that throws stops every query.
    private function forbidQueries(): void
    {
        $manager = Model::getConnectionResolver();
        $names = array_keys((fn () => $this->app['config']['database.connections'] ?? [])->call($manager));
        $refuse = function () {
            throw new LogicException('no query may run while the models are read');
        };
        foreach ([null, ...$names] as $name) {
            try {
                $connection = $manager->connection($name);
            } catch (Throwable $error) {
                continue;
            }
            $this->guarded[spl_object_id($connection)] ??= [$connection, $connection->getRawPdo(), $connection->getRawReadPdo()];
            $connection->setPdo($refuse)->setReadPdo($refuse);
        }
    }

    // Loads the classes that extend Model, and no other file of the application.
    private function loadApplication(): void
    {
        $root = function_exists('base_path') && method_exists(app(), 'basePath') ? base_path() : getcwd();
        $composer = is_file("$root/composer.json") ? json_decode(file_get_contents("$root/composer.json"), true) : [];
        $directories = Illuminate\Support\Arr::flatten(['app', 'Modules', $composer['autoload']['psr-4'] ?? []]);
        $parents = [];
        foreach (array_filter($directories, fn ($directory) => is_dir("$root/$directory")) as $directory) {
            $files = new RecursiveCallbackFilterIterator(
                new RecursiveDirectoryIterator("$root/$directory", FilesystemIterator::SKIP_DOTS),
                fn ($file) => !in_array($file->getFilename(), ['vendor', 'node_modules', 'storage', 'tests']) && $file->isReadable()
            );
            foreach (new RecursiveIteratorIterator($files) as $file) {
                $parents += $file->getExtension() === 'php' ? $this->parentIn(file_get_contents($file->getPathname())) : [];
            }
        }
        foreach ($parents as $class => $ancestor) {
            for ($steps = 0; isset($parents[$ancestor]) && $steps < 50; $steps++) {
                $ancestor = $parents[$ancestor];
            }
            $this->attempt($class, fn () => class_exists($ancestor) && !is_a($ancestor, Model::class, true) || class_exists($class));
        }
    }

    // The class that a file declares, with the full name of the class that it extends.
    private function parentIn(string $source): array
    {
        if (!preg_match('/^\s*(?:(?:abstract|final)\s+)?class\s+(\w+)\s+extends\s+(\\\\?)(\w+)([\w\\\\]*)/m', $source, $class)) {
            return [];
        }
        [, $name, $absolute, $first, $rest] = $class;
        $namespace = preg_match('/\bnamespace\s+([\w\\\\]+)\s*;/', $source, $match) ? "$match[1]\\" : '';
        $isImported = preg_match("/\\buse\\s+\\\\?(?|([\\w\\\\]+)\\s+as\\s+$first|((?:[\\w\\\\]+\\\\)?$first))\\s*;/", $source, $import);
        return [$namespace . $name => ($absolute ? $first : ($isImported ? $import[1] : $namespace . $first)) . $rest];
    }

    private function addModel(string $class): bool
    {
        $reflection = new ReflectionClass($class);
        $isLibrary = strpos($class, 'Illuminate\Database\\') === 0 || $class === 'Illuminate\Foundation\Auth\User';
        if (!$reflection->isSubclassOf(Model::class) || !$reflection->isInstantiable() || $reflection->isAnonymous() || $isLibrary) {
            return false;
        }
        $model = new $class();
        try {
            $type = (string) $model->getMorphClass();
        } catch (Illuminate\Database\ClassMorphViolationException $error) {
            $type = null;
        }
        if (!$this->isHere($model)) {
            return (bool) $this->skip($class, 'it is in another database', ['type' => $type]);
        }
        $this->models[$class] = ($this->models[$class] ?? []) + [
            'name' => $class,
            'table' => $this->table($model, $model->getTable()),
            'key' => (array) $model->getKeyName(),
            'type' => $type,
            // Rows from before a morph map still hold the class's name.
            'other_types' => array_map('strval', [$class, ...array_keys(Relations\Relation::morphMap(), $class, true)]),
            'soft_delete' => $this->softDelete($model),
            'updated_at' => $this->timestamps($model),
        ];
        $listeners = $this->attempt("the listeners of $class", fn () => $this->listeners($model)) ?? [];
        foreach ($reflection->getMethods(ReflectionMethod::IS_PUBLIC) as $method) {
            $this->attempt("$class::$method->name", fn () => $this->addMethod($model, $method, $listeners));
        }
        return true;
    }

    private function isHere(Model $model): bool
    {
        $address = fn ($connection) => array_map([$connection, 'getConfig'], ['driver', 'host', 'port', 'database', 'schema', 'search_path']);
        return $model->getConnectionName() === null || $address($model->getConnection()) === $address(Model::resolveConnection());
    }

    private function table(Model $model, string $name): array
    {
        $parts = explode('.', $name);
        $parts[] = $model->getConnection()->getTablePrefix() . array_pop($parts);
        return $parts;
    }

    private function softDelete(Model $model): ?string
    {
        return method_exists($model, 'getDeletedAtColumn') ? $model->getDeletedAtColumn() : null;
    }

    private function timestamps(Model $model): array
    {
        return $model->usesTimestamps() ? (array) $model->getUpdatedAtColumn() : [];
    }

    // A function's body without comments and white space, or null where its source is not found.
    private function body(ReflectionFunctionAbstract $function): ?string
    {
        $file = $function->getFileName();
        if (!$file || !is_file($file)) {
            return null;
        }
        $tokens = $this->tokens[$file] ??= array_values(array_filter(
            token_get_all(file_get_contents($file)),
            fn ($token) => !in_array($token[0], [T_WHITESPACE, T_COMMENT, T_DOC_COMMENT], true)
        ));
        $text = fn ($at) => is_array($tokens[$at] ?? '') ? $tokens[$at][1] : $tokens[$at] ?? '';
        $starts = array_keys(array_filter($tokens, fn ($token) => in_array($token[0], [T_FUNCTION, T_FN], true) && $token[2] === $function->getStartLine()));
        // Of several functions that start on one line, the name or the first parameter tells which is meant.
        $variable = '$' . (($function->getParameters()[0] ?? null)->name ?? '');
        $isMeant = fn ($at) => $function instanceof ReflectionMethod
            ? $text($at + 1) === $function->name
            : $text($at + 1) === '(' && in_array($variable, [$text($at + 2), $text($at + 3)], true);
        $starts = count($starts) > 1 ? array_values(array_filter($starts, $isMeant)) : $starts;
        if (count($starts) !== 1) {
            return null;
        }
        $isArrow = $tokens[$starts[0]][0] === T_FN;
        for ($at = $starts[0]; $at < count($tokens) && $text($at) !== ($isArrow ? '=>' : '{'); $at++);
        for ($body = '', $depth = 0, $at++; $at < count($tokens); $at++) {
            $depth += in_array($text($at), ['(', '[', '{', '${', '#['], true) - in_array($text($at), [')', ']', '}'], true);
            if ($depth < 0 || $isArrow && $depth === 0 && in_array($text($at), [',', ';'], true)) {
                break;
            }
            $body .= (preg_match('/\w$/', $body) && preg_match('/^\w/', $text($at)) ? ' ' : '') . $text($at);
        }
        return $isArrow ? "$body;" : $body;
    }

    private function addMethod(Model $model, ReflectionMethod $method, array $listeners): void
    {
        $isEloquent = strpos($method->class, 'Illuminate\Database\\') === 0;
        if ($isEloquent || $method->isStatic() || $method->getNumberOfRequiredParameters() > 0) {
            return;
        }
        $source = get_class($model) . "::$method->name";
        if (!$this->onlyBuilds($model, $method)) {
            $body = $this->body($method);
            if ($body === null ? $this->isTyped($method) : preg_match('/\$this->' . self::BUILDER . '\(/', $body)) {
                $this->skip($source, 'it may do more than build a relation, so it was not called');
            }
            return;
        }
        $relation = Relations\Relation::noConstraints(fn () => $model->{$method->name}());
        if ($relation instanceof Relations\MorphTo) {
            $this->models[get_class($model)]['pairs'][] = [
                'source' => "morphTo $source",
                'table' => $this->table($model, $model->getTable()),
                'type_column' => $relation->getMorphType(),
                'columns' => [$relation->getForeignKeyName()],
                'key' => (array) $relation->getOwnerKeyName(),
            ];
        } elseif ($relation instanceof Relations\Relation) {
            $related = $relation->getRelated();
            $this->waiting[] = get_class($related);
            if (!$this->isHere($related)) {
                $this->skip($source, get_class($related) . ' is in another database');
            } elseif ($relation instanceof Relations\BelongsTo) {
                $this->addParent($model, $method->name, $relation);
            } else {
                $this->addRelation($model, $source, $relation, $this->effects($model, $method->name, $listeners), $this->varies($model, $method));
            }
        }
    }

    private function isTyped(ReflectionMethod $method): bool
    {
        $type = $method->getReturnType();
        return $type instanceof ReflectionNamedType && is_a($type->getName(), Relations\Relation::class, true);
    }

    // Whether a method builds a relation and does nothing else, so that it is safe to call.
    private function onlyBuilds(Model $model, ReflectionMethod $method): bool
    {
        $body = $this->unfolded($model, $method) ?? '';
        preg_match_all('/(\$?\w+)\(|\b(new|echo|print|exit|die|include|require)\b(?![\'"])|`/', $body, $calls);
        $isHarmless = !preg_grep('/^(' . self::BUILDER . '|' . self::HARMLESS . ')$/', $calls[1], PREG_GREP_INVERT);
        return $isHarmless && preg_match('/\$this->' . self::BUILDER . '\(/', $body)
            || $this->isTyped($method) && preg_match('/^return\$this->' . self::BUILDER . '\([^;]*;$/', $body);
    }

    // A method's body. If it only goes on from another method of the model, that one's is written out.
    private function unfolded(Model $model, ReflectionMethod $method, int $depth = 0): ?string
    {
        $body = $this->body($method);
        if ($depth > 9 || !preg_match('/^return\$this->(\w+)\(\)([^;]*;)$/', $body ?? '', $call) || !method_exists($model, $call[1])) {
            return $body;
        }
        $inner = $this->unfolded($model, new ReflectionMethod($model, $call[1]), $depth + 1);
        $isRelation = !preg_match('/^' . self::BUILDER . '$/', $call[1]) && preg_match('/^return\$this->' . self::BUILDER . '\([^;]*;$/', $inner ?? '');
        return $isRelation ? substr($inner, 0, -1) . $call[2] : $body;
    }

    // Whether a relation can differ from one row or request to the next.
    private function varies(Model $model, ReflectionMethod $method): bool
    {
        $body = $this->unfolded($model, $method);
        preg_match_all('/\$this->(\w+)\b(?!\()/', $body, $properties);
        return preg_match(self::VARYING, $body) || array_filter($properties[1], fn ($name) => !property_exists($model, $name));
    }

    // Why a row may stay although a listener calls $verb on its model.
    private function reasonToStay(Model $model, string $verb): ?string
    {
        $class = get_class($model);
        foreach (['delete', $verb, 'performDeleteOnModel', 'runSoftDelete'] as $name) {
            $file = method_exists($model, $name) ? (new ReflectionMethod($model, $name))->getFileName() : null;
            if ($file && dirname($file) !== dirname((new ReflectionClass(Model::class))->getFileName())) {
                return "$class has its own $name method";
            }
        }
        // A listener cancels the delete by returning false. An arrow function's body is what it returns.
        $cancels = '/\breturn\b(?!;|(?: true| null);)|^(?:!|false;|@->\w+(?:\(\))?;$|[^;{]*(?:[=!]=|[ @\w)][<]|&&|\|\|)[^;{]*;$)/';
        foreach ($this->listeners($model) as [$body, , $event]) {
            if (preg_match('/eleting$/', $event) && preg_match($cancels, $body)) {
                return "a listener of $class may cancel the delete";
            }
        }
        return null;
    }

    private function addParent(Model $model, string $name, Relations\BelongsTo $relation): void
    {
        $owner = $relation->getRelated();
        $this->models[get_class($model)]['parents'][] = [
            'source' => get_class($model) . "::$name",
            'table' => $this->table($owner, $owner->getTable()),
            'via' => (array) $relation->getForeignKeyName(),
            'key' => (array) $relation->getOwnerKeyName(),
            'touch' => $model->touches($name) ? $this->timestamps($owner) : [],
        ];
    }

    private function addRelation(Model $model, string $source, Relations\Relation $relation, array $effects, bool $varies): void
    {
        $related = $relation->getRelated();
        $isPivot = $relation instanceof Relations\BelongsToMany;
        $isMorph = method_exists($relation, 'getMorphType');
        if (!$isPivot && (!method_exists($relation, 'getLocalKeyName') || method_exists($relation, 'isOneOfMany') && $relation->isOneOfMany())) {
            return;
        }
        $table = $isPivot ? $relation->getTable() : $related->getTable();
        $link = [
            'source' => lcfirst(class_basename($relation)) . " $source",
            'table' => $this->table($related, $table),
            'type_column' => $isMorph ? $relation->getMorphType() : null,
            'columns' => (array) ($isPivot ? $relation->getForeignPivotKeyName() : $relation->getForeignKeyName()),
            'key' => (array) ($isPivot ? $relation->getParentKeyName() : $relation->getLocalKeyName()),
        ];
        if ($isPivot && $isMorph && $relation->getInverse()) {
            // With morphedByMany, the stored type is that of the other model.
            [$model, $effects] = [$related, []];
            $link = ['columns' => [$relation->getRelatedPivotKeyName()], 'key' => [$relation->getRelatedKeyName()]] + $link;
        }
        $isBare = $isPivot && !array_diff($relation->getPivotColumns(), [$relation->createdAt(), $relation->updatedAt()]);
        $unstated = ['action' => $isMorph ? ($isBare ? 'link' : 'unstated') : 'none', 'callbacks' => !$isPivot];
        foreach ($effects ?: [$unstated] as $effect) {
            $verb = $effect['verb'] ?? null;
            if ($verb && $isPivot !== ($verb === 'detach')) {
                // On a many-to-many relation, delete() removes the other model's rows.
                $effect['doubt'] = 'the listener does not delete the rows that hold the reference';
            } elseif ($verb === 'delete' && $this->softDelete($related)) {
                $effect['action'] = 'mark';
            }
            $loadsRows = $verb && !$isPivot && $effect['callbacks'];
            if ($loadsRows) {
                $isOneOfSeveral = $effect['single'] && $relation->getBaseQuery()->orders;
                $effect['doubt'] ??= $isOneOfSeveral ? 'it takes only one of several rows' : $this->reasonToStay($related, $verb);
            }
            // A listener that loads the rows does not see the trashed ones, unless it asks for them.
            $sparesTrash = $loadsRows && $verb === 'forceDelete' && !$effect['trashed'];
            $ignored = $effects && !$isPivot ? ($sparesTrash ? [] : [SoftDeletingScope::class]) : null;
            $query = (clone $relation->getQuery())->withoutGlobalScopes($ignored);
            $where = $effect['action'] === 'none' ? [] : $this->conditions($query->toBase(), $table, $isPivot);
            $where = $varies && $effect['action'] !== 'none' ? null : $where;
            $this->models[get_class($model)]['relations'][] = [
                'source' => $link['source'] . ($effects ? ' with a listener' : ''),
                'where' => (object) $where,
                'doubt' => $effect['doubt'] ?? ($where === null ? 'its constraints are more than a list of constants' : null),
            ] + array_diff_key($effect, ['verb' => 0, 'single' => 0, 'trashed' => 0]) + $link;
        }
    }

    // The rows of $table that a query covers, as the values that each column may have, or else null.
    private function conditions($query, string $table, bool $isPivot): ?array
    {
        $conditions = [];
        foreach ($query->wheres as $where) {
            $name = is_string($where['column'] ?? null) ? $where['column'] : '';
            $isOwn = strpos($name, "$table.") === 0;
            if ($isPivot && !$isOwn && $name !== '') {
                continue;
            }
            $column = $isOwn ? substr($name, strlen($table) + 1) : $name;
            $kind = $where['type'] . ($where['operator'] ?? '');
            $values = ['Basic=' => [$where['value'] ?? null], 'In' => $where['values'] ?? null, 'Null' => [null]][$kind] ?? null;
            $isPlain = fn ($value) => is_string($value) && !$this->holdsSecret($value) || is_int($value) || is_bool($value) || $kind === 'Null';
            if (!$values || $where['boolean'] !== 'and' || !preg_match('/^\w+$/', $column) || isset($conditions[$column])
                || count(array_filter($values, $isPlain)) < count($values)) {
                return null;
            }
            $conditions[$column] = array_values($values);
        }
        return $isPivot || !$query->joins && !$query->limit && !$query->offset ? $conditions : null;
    }

    // Whether a text holds a setting or a variable of the environment whose name suggests a secret.
    private function holdsSecret(string $text): bool
    {
        $settings = fn () => function_exists('config') && function_exists('app') && app()->bound('config') ? config()->all() : [];
        $this->secrets ??= array_filter(
            Illuminate\Support\Arr::dot([$settings(), $_ENV, getenv()]),
            fn ($value, $name) => is_string($value) && strlen($value) >= 8 && preg_match('/(key|secret|token|pass|salt)[^.]*$/i', $name),
            ARRAY_FILTER_USE_BOTH
        );
        return (bool) array_filter($this->secrets, fn ($secret) => strpos($text, $secret) !== false);
    }

    // The source of what runs when a model is deleted, with the model's variable written as @.
    private function listeners(Model $model): array
    {
        $found = [];
        $dispatcher = Model::getEventDispatcher();
        foreach ($dispatcher ? ['deleting', 'deleted', 'forceDeleting', 'forceDeleted'] : [] as $event) {
            foreach ($dispatcher->getListeners("eloquent.$event: " . get_class($model)) as $wrapper) {
                $listener = (new ReflectionFunction($wrapper))->getStaticVariables()['listener'] ?? $wrapper;
                $listener = is_string($listener) ? explode('@', $listener) + [1 => 'handle'] : $listener;
                if (is_array($listener) && !method_exists(...$listener)) {
                    continue;
                }
                $function = is_array($listener) ? new ReflectionMethod(...$listener) : new ReflectionFunction(Closure::fromCallable($listener));
                $variable = ($function->getParameters()[0] ?? null)->name ?? null;
                $body = $this->body($function) ?? $this->skip("a $event listener of " . get_class($model), 'its source was not found');
                $body = $variable ? preg_replace('/\$' . $variable . '\b/', '@', $body ?? '') : '';
                $guard = '/^if\(@->isForceDeleting\(\)\)\{(.*)\}$|^if\(!@->isForceDeleting\(\)\)\{?return;\}?(.*)$/s';
                $body = preg_replace($guard, '$1$2', $body, 1, $isGuarded);
                $found[] = [$body, !$isGuarded && strpos($event, 'force') !== 0, $event];
            }
        }
        $own = $this->ownBody($model, 'delete');
        if (strpos($own, 'parent::delete()') !== false) {
            $found[] = [preg_replace('/(?:return )?parent::delete\(\);$|return(?:\$\w+| true);$/', '', $own), true, 'delete'];
        }
        return [...$found, ...$this->callees($model, $found)];
    }

    // The source of a method that the application has given the model, with $this written as @.
    private function ownBody(Model $model, string $name): string
    {
        $method = method_exists($model, $name) ? new ReflectionMethod($model, $name) : null;
        $isOwn = $method && strpos($method->class, 'Illuminate\Database\\') !== 0 && !$this->onlyBuilds($model, $method);
        return $isOwn ? preg_replace('/\$this\b/', '@', $this->body($method) ?? '') : '';
    }

    // The model's methods that listeners call, as further listeners. One that may not run starts with an `if`.
    private function callees(Model $model, array $listeners, array $callers = ['delete']): array
    {
        $found = [];
        foreach (count($callers) < 5 ? $listeners : [] as [$body, $onSoftDelete]) {
            preg_match_all('/@->(\w+)\(/', $body, $calls);
            foreach (array_diff(array_unique($calls[1]), $callers) as $name) {
                $isCertain = !preg_match(self::CONDITION, $body) && preg_match("/(?<=^|[;}])@->$name\\(\\);/", $body);
                $callee = [($isCertain ? '' : 'if;') . $this->ownBody($model, $name), $onSoftDelete, 'call'];
                array_push($found, $callee, ...$this->callees($model, [$callee], [...$callers, $name]));
            }
        }
        return $found;
    }

    // What the listeners do to a relation. Any use of it but a plain, unconditional delete makes that unclear.
    private function effects(Model $model, string $name, array $listeners): array
    {
        $rows = "@->{$name}(?:\\(\\)(?:->withTrashed\\(\\))?(?:->(?:get|cursor|lazy)\\(\\))?)?";
        $verb = '(delete|forceDelete|detach)\(\)';
        $each = '(?:static )?(?:fn|function)\([^)]*\)(?::void)?(?:=>|\{)';
        $forms = [
            "@->$name\\(\\)(?:->withTrashed\\(\\))?->$verb;" => false,
            "@->$name\\??->$verb;" => true,
            "{$rows}->each->$verb;" => true,
            "{$rows}->each\\($each\\$\\w+->$verb(?:;\\})?\\);" => true,
            "foreach\\($rows ?as\\$\\w+\\)\\{\\$\\w+->$verb;\\}" => true,
        ];
        $effects = [];
        foreach ($listeners as [$body, $onSoftDelete]) {
            $isCertain = !preg_match(self::CONDITION, $body);
            foreach ($isCertain ? $forms : [] as $form => $callbacks) {
                $body = preg_replace_callback("/(?<=^|[;}])$form/", function ($match) use (&$effects, $callbacks, $onSoftDelete, $model) {
                    $effects[] = [
                        'action' => 'delete',
                        'verb' => $match[1],
                        'callbacks' => $callbacks,
                        'when_marked' => $onSoftDelete && $this->softDelete($model),
                        'single' => !preg_match('/->each\b|^foreach/', $match[0]),
                        'trashed' => strpos($match[0], '->withTrashed()') !== false,
                    ];
                    return ';';
                }, $body);
            }
            if (preg_match("/@->$name\\b(?!(?:\\(\\))?->count\\(\\))/", $body)) {
                $effects[] = ['action' => 'unclear', 'doubt' => 'the listener has a condition, or does more than delete the rows'];
            }
        }
        return $effects;
    }
})->printModels();
