mod campaign;
mod connection;
mod discover;
mod faults;
mod lifecycle;
mod stream;
mod support;
mod sweep;
