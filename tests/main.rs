mod campaign;
mod discover;
mod faults;
mod lifecycle;
mod stream;
mod support;
mod sweep;
