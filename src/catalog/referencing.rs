//! Resolves the referencing side of an association.

use std::sync::Arc;

use super::resolve::Resolver;
use super::{Association, Column, Home, Kind, Order, Related, Table};
use crate::config::{self, Located};
use crate::postgres::Result;

impl Resolver<'_> {
    /// Goes on after an error wherever it can, so that `check` shows all problems at once.
    pub async fn association(
        &mut self,
        settings: &config::Association,
    ) -> Result<Option<Association>> {
        self.expressions.clear();
        let table = self.table(&settings.table.value, &settings.table.place);
        let table = table.await?;
        let mut type_column = None;
        let mut id_columns = None;
        let mut computed = None;
        if let Some(table) = &table {
            if let Some(name) = &settings.type_column {
                type_column = self.type_column(table, name);
                self.require_types(&type_column, &name.place).await?;
            }
            let ids = &settings.id_columns;
            id_columns = self.columns(table, &ids.value, &ids.place);
            computed = self
                .computed(table, settings, &mut type_column, &mut id_columns)
                .await?;
            self.session.enter(None).await?;
            self.require_types(id_columns.iter().flatten(), &ids.place)
                .await?;
        }
        let (mut cases, mut lookups) = self
            .cases(
                settings,
                table.as_deref(),
                type_column.as_ref(),
                id_columns.as_deref(),
            )
            .await?;
        let referencing = (table.as_deref(), type_column.as_ref());
        self.add_retired(settings, referencing, (&mut cases, &mut lookups))
            .await?;
        let Some(table) = table else { return Ok(None) };
        let scope = self.columns(&table, &settings.scope, &settings.id_columns.place);

        let order = settings.order.as_ref();
        let mut association = Association {
            name: settings.name.clone(),
            tenant: settings.tenant.clone(),
            place: settings.place.clone(),
            homes: Vec::new(),
            type_column,
            id_columns: id_columns.unwrap_or_default(),
            scope: scope
                .into_iter()
                .flatten()
                .map(|column| column.name)
                .collect(),
            computed,
            action: settings.on_delete.value,
            set: settings.set.as_ref().map(|set| set.value.clone()),
            condition: settings.condition.as_ref().map(|sql| sql.value.clone()),
            order: order.and_then(|order| self.order(&table, order)),
            related: Related::default(),
            journal: settings.journal,
            watch_writes: settings.watch_writes,
            delay: settings.delay,
            max_rows_per_second: settings.max_rows_per_second,
            cases,
            lookups,
            glossaries: Vec::new(),
            lock_deadline: self.lock_deadline,
            expressions: Vec::new(),
            table,
        };
        association.homes = self.homes(&association, settings).await?;
        let schema = association.computed.as_ref().and(self.tenant.as_deref());
        self.session.enter(schema).await?;
        super::expression_index::recognise(self.session, &mut association).await?;
        self.session.enter(None).await?;
        self.check_order_is_not_read(&association);
        let ordering = association.order.iter().flat_map(Order::columns);
        // A sweep pages by the primary key.
        let paging = association.homes.iter().flat_map(Home::key);
        let named: Vec<_> = ordering.chain(paging).collect();
        self.require_types(named, &settings.table.place).await?;
        self.check_nullable(&association, settings);
        self.check_watchable(&association);
        self.check_notifiable(&association, settings);
        self.check_expressions(&association, settings).await?;
        association.related = self.related(&association, settings).await?;
        association.expressions = std::mem::take(&mut self.expressions);
        self.check_changeable(&association, &settings.table.place);
        self.check_published(&association, &settings.table.place)
            .await?;
        Ok(Some(association))
    }

    fn type_column(&mut self, table: &Table, name: &Located<config::Name>) -> Option<Column> {
        let column = self.column(table, &name.value, &name.place)?;
        if matches!(column.kind, Kind::Date | Kind::Other) {
            let message = format!(
                "type column {}.{} is {}, which cannot name a type",
                table.name().label(),
                column.name.bare(),
                column.declared
            );
            let help = "use a column of text, numbers, UUIDs or an enum";
            self.error(&name.place, message, help);
            return None;
        }
        Some(column)
    }

    async fn homes(
        &mut self,
        association: &Association,
        settings: &config::Association,
    ) -> Result<Vec<Home>> {
        let place = &settings.table.place;
        let mut tables = vec![Arc::clone(&association.table)];
        if association.table.root.is_leaf() {
            for child in &association.table.descendants {
                tables.extend(self.table_by_oid(child.oid, place).await?);
            }
        }
        let mut homes = Vec::new();
        for table in tables {
            self.require(&table, &association.privileges(), place);
            if table.root.has_rules && !association.only_reports() {
                let message = format!(
                    "{} has rules, which can turn a cleanup into some other statement",
                    table.name().label()
                );
                let help = "replace the rules with triggers, or use on_delete = \"report\"";
                self.error(place, message, help);
            }
            let home = Home::of(table);
            let indexed = home.leaves().all(|leaf| association.is_indexed_in(leaf));
            homes.push(Home { indexed, ..home });
        }
        Ok(homes)
    }

    /// Without a primary key a notification lists the id columns, of which an expression has none.
    fn check_notifiable(&mut self, association: &Association, settings: &config::Association) {
        let (Some(_), Some(id)) = (&settings.notify, &settings.id_expression) else {
            return;
        };
        for home in association.homes.iter().filter(|h| h.key().is_empty()) {
            let message = format!(
                "`notify` with `id_expression` needs a primary key to send, and {} has none",
                home.table.name().label()
            );
            self.error(&id.place, message, "add a primary key, or remove `notify`");
        }
    }

    fn check_watchable(&mut self, association: &Association) {
        if !association.watch_writes || !self.needs.stream {
            return;
        }
        self.require_logged(&association.table, &association.place);
        for leaf in association.table.leaves() {
            let mut pair = association.pair();
            if let Some(column) = pair.find(|column| leaf.unpublished.contains(&column.name)) {
                let message = format!(
                    "watch_writes cannot see {}.{}: this server does not replicate that generated column",
                    leaf.name.label(),
                    column.name.bare()
                );
                let help = "remove watch_writes and set sweep.every instead";
                self.error(&association.place, message, help);
            }
        }
    }
}
