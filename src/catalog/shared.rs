//! Lists that thousands of tenants' tables have alike, kept once.

use std::ops::Deref;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq)]
pub struct Shared<T>(Arc<[T]>);

impl<T> Deref for Shared<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'a, T> IntoIterator for &'a Shared<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

impl<T> From<Vec<T>> for Shared<T> {
    fn from(items: Vec<T>) -> Self {
        Self(items.into())
    }
}

impl<T> FromIterator<T> for Shared<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

/// The lists that were made last.
pub(super) struct Pool<T>(Vec<Shared<T>>);

impl<T: PartialEq> Pool<T> {
    const MOST: usize = 256;

    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn share(&mut self, items: Vec<T>) -> Shared<T> {
        let mut recent = self.0.iter().rev().take(Self::MOST);
        if let Some(known) = recent.find(|known| *known.0 == *items) {
            return Shared(Arc::clone(&known.0));
        }
        let new = Shared::from(items);
        self.0.push(Shared(Arc::clone(&new.0)));
        new
    }
}
