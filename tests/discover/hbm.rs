//! `<any>` and `<many-to-any>`.

use super::{read_sources, summary};
use crate::support::Home;

#[track_caller]
fn found_in_xml(classes: &str) -> Vec<String> {
    let home = Home::new();
    home.write(
        "src/Shop.hbm.xml",
        format!(
            r#"<?xml version="1.0"?>
            <!DOCTYPE hibernate-mapping PUBLIC "-//Hibernate/Hibernate Mapping DTD 3.0//EN" "mapping.dtd">
            <hibernate-mapping package="shop">
              <class name="Book" table="BOOKS"><id name="id"/><subclass name="Novel"/></class>
              {classes}
            </hibernate-mapping>"#
        ),
    );
    summary(&read_sources(&home, &["--json"]))
}

#[test]
fn any_gives_its_columns_values_and_version() {
    let loan = r#"<class name="Loan"><id name="id"/><version name="version" column="rev"/>
        <any name="item" id-type="long" meta-type="string">
          <meta-value value="B" class="Book"/><meta-value value="N" class="shop.Novel"/>
          <meta-value value="X" class="Unmapped"/>
          <column name="item_type"/><column name="item_id"/>
        </any>
        <component name="extra"><any name="gift" id-type="long" meta-type="string">
          <meta-value value="B" class="Book"/>
          <column name="gift_type"/><column name="gift_id" not-null="true"/>
        </any></component></class>"#;
    assert_eq!(
        found_in_xml(loan),
        [
            "loan(gift_type, gift_id) report: B=books",
            "loan(item_type, item_id) set_null: B=books N=books X?; set rev = rev + 1",
        ]
    );
}

#[test]
fn many_to_any_renumbers_a_list_and_not_a_map() {
    let link = r#"<many-to-any id-type="long" meta-type="string"><meta-value value="B" class="Book"/>
        <column name="kind"/><column name="ref"/></many-to-any>"#;
    let shelf = format!(
        r#"<class name="Shelf"><id name="id"/>
          <list name="items" table="shelf_items"><key column="shelf_id"/>
            <list-index column="place" base="1"/>{link}</list>
          <map name="labels"><key column="shelf_id"/><index column="label" type="int"/>{link}</map>
        </class>"#
    );
    assert_eq!(
        found_in_xml(&shelf),
        [
            "labels(kind, ref) delete: B=books",
            "shelf_items(kind, ref) delete: B=books; order place per [shelf_id] from 1",
        ]
    );
}

#[test]
fn joined_and_union_subclasses_lead_to_their_tables() {
    let classes = r#"
        <class name="Payment"><id name="id"/><joined-subclass name="Card"><key column="id"/></joined-subclass></class>
        <class name="Pet" abstract="true"><id name="id"/><union-subclass name="Cat" table="cats"/></class>
        <class name="Note"><id name="id"/><any name="about" id-type="long" meta-type="string">
          <meta-value value="C" class="Card"/><meta-value value="K" class="Cat"/>
          <column name="t"/><column name="i"/></any></class>"#;
    assert_eq!(
        found_in_xml(classes),
        ["note(t, i) set_null: C=payment K=cats"]
    );
}
