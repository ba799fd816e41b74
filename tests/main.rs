mod discover;
mod lifecycle;
mod stream;
mod support;
mod sweep;
