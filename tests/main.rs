mod discover;
mod lifecycle;
mod support;
