<?php
// Starts Eloquent, and runs the code in its argument as `artisan tinker --execute` would.

require 'Illuminate/Database/autoload.php';
require 'Illuminate/Events/autoload.php';

spl_autoload_register(function ($class) {
    $file = lcfirst(strtr($class, '\\', '/')) . '.php';
    is_file($file) && require $file;
});

$database = [
    'driver' => 'pgsql',
    'host' => '127.0.0.1',
    'port' => getenv('DB_PORT'),
    'username' => 'postgres',
    'password' => 's3cret',
    'database' => getenv('DB_NAME'),
    'prefix' => 'app_',
];
$capsule = new Illuminate\Database\Capsule\Manager();
$capsule->addConnection($database);
$capsule->addConnection(['database' => 's3cret_reports'] + $database, 'reports');
$capsule->setEventDispatcher(new Illuminate\Events\Dispatcher());
$capsule->setAsGlobal();
$capsule->bootEloquent();

require 'blog.php';
eval($argv[1]);
