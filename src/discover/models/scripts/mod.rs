//! The scripts that run inside an application and print its models.

/// Each framework's name for `--script`, and its script. All print the format of `document`.
pub const SCRIPTS: &[(&str, &str)] = &[
    ("django", include_str!("django_shell.py")),
    ("rails", include_str!("rails_runner.rb")),
    ("laravel", include_str!("laravel_tinker.php")),
];
