

mod support;
