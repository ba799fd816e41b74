//! `@Any` and `@ManyToAny`, read without a database.

use super::found_in;

const BOOK: &str = "@Entity class Book implements Item { @Id Long id; }";
const TAPE: &str =
    r#"@Entity @Table(name = "TAPES") class VideoTape implements Item { @Id Long id; }"#;
const ITEM: &str = "interface Item {}";

/// An `@Any` in the columns `kind` and `ref` that can only be a book.
const ANY_BOOK: &str = r#"@Any @Column(name = "kind") @JoinColumn(name = "ref")
    @AnyDiscriminatorValue(discriminator = "B", entity = Book.class) Item item;"#;

#[track_caller]
fn found_beside_items(classes: &[&str]) -> Vec<String> {
    found_in(&[classes, &[BOOK, TAPE, ITEM]].concat())
}

#[test]
fn the_old_generation_is_read_on_fields_and_getters() {
    let borrow = r#"@javax.persistence.Entity class Borrow {
        @Any(metaColumn = @Column(name = "ITEM_TYPE"))
        @AnyMetaDef(idType = "long", metaType = "string", metaValues = {
            @MetaValue(targetEntity = Book.class, value = "B"),
            @MetaValue(targetEntity = VideoTape.class, value = "V") })
        @JoinColumn(name = "ITEM_ID")
        private Item item;

        @org.hibernate.annotations.Any(metaDef = "unused", metaColumn = @Column(name = "gift_type"))
        @AnyMetaDef(metaValues = @MetaValue(targetEntity = Book.class, value = "1"))
        @JoinColumn(name = "gift_id")
        public Item getGift() { return null; }
    }"#;
    assert_eq!(
        found_beside_items(&[borrow]),
        [
            "borrow(gift_type, gift_id) set_null: 1=book",
            "borrow(item_type, item_id) set_null: B=book V=tapes",
        ]
    );
}

#[test]
fn the_new_generation_is_read_directly_and_through_meta_annotations() {
    let definition = r#"@AnyDiscriminator(DiscriminatorType.STRING) @AnyDiscriminatorValues({
        @AnyDiscriminatorValue(discriminator = "B", entity = Book.class),
        @AnyDiscriminatorValue(discriminator = "V", entity = shop.VideoTape.class) })
        @interface ItemTypes {}"#;
    let borrow = format!(
        r#"@Entity class Borrow {{ {ANY_BOOK}
            @Any @ItemTypes @Column(name = "t") @JoinColumn(name = "i") Object other; }}"#
    );
    assert_eq!(
        found_beside_items(&[definition, &borrow]),
        [
            "borrow(t, i) set_null: B=book V=tapes",
            "borrow(kind, ref) set_null: B=book"
        ]
    );
}

#[test]
fn implicit_values_are_the_full_or_short_names_of_the_implementing_entities() {
    let borrow = r#"@Entity class Borrow {
        @Any @AnyDiscriminatorImplicitValues @Column(name = "a_type") @JoinColumn(name = "a_id") Item a;
        @Any @Column(name = "b_type") @JoinColumn(name = "b_id")
        @AnyDiscriminatorImplicitValues(SHORT_NAME)
        @AnyDiscriminatorValue(discriminator = "B", entity = Book.class) Item b;
        @Any @Column(name = "c_type") @JoinColumn(name = "c_id")
        @AnyDiscriminatorImplicitValues(implementation = Own.class) Item c;
        @Entity static class Map implements Item {}
    }"#;
    assert_eq!(
        found_beside_items(&[borrow]),
        [
            "borrow(a_type, a_id) set_null: shop.Book=book shop.Borrow$Map=borrow$map shop.VideoTape=tapes",
            "borrow(b_type, b_id) set_null: B=book Borrow$Map=borrow$map VideoTape=tapes",
            "borrow(c_type, c_id) report:",
        ]
    );
}

#[test]
fn constants_come_from_this_class_other_files_and_static_imports() {
    let names = r#"interface Names { String PREFIX = "app_"; String LOANS = PREFIX + "loans";
        interface Kinds { String BOOK = "B" + 1; } }"#;
    let borrow = r#"import static shop.Names.PREFIX; import elsewhere.Codes;
        @Entity @Table(name = Names.LOANS, schema = "lib") class Borrow {
        private static final String COLUMN = PREFIX + "item";
        @Any @Column(name = COLUMN + "_type") @JoinColumn(name = (COLUMN + "_id"))
        @AnyDiscriminatorValue(discriminator = Names.Kinds.BOOK, entity = Book.class)
        @AnyDiscriminatorValue(discriminator = Codes.TAPE, entity = VideoTape.class) Item item;
    }"#;
    assert_eq!(
        found_beside_items(&[names, borrow]),
        ["lib.app_loans(app_item_type, app_item_id) set_null: B1=book ?tapes"]
    );
}

#[test]
fn a_collection_is_deleted_from_and_only_a_list_is_renumbered() {
    let many = |table: &str, rest: &str| {
        format!(
            r#"@ManyToAny @Column(name = "kind")
            @AnyDiscriminatorValue(discriminator = "B", entity = Book.class)
            @JoinTable(name = "{table}", joinColumns = @JoinColumn(name = "shelf"),
                inverseJoinColumns = {{ @JoinColumn(name = "ref") }}) {rest};"#
        )
    };
    let fields = [
        many("a", "Set<Item> a"),
        many(
            "b",
            r#"@OrderColumn(name = "place") @ListIndexBase(1) List<Item> b"#,
        ),
        many("c", "@OrderColumn List<? extends Item> extras"),
        many("d", r#"@MapKeyColumn(name = "label") Map<String, Item> d"#),
    ];
    let shelf = format!(
        "@Entity class Shelf {{ @Version int v; {} }}",
        fields.concat()
    );
    assert_eq!(
        found_beside_items(&[&shelf]),
        [
            "a(kind, ref) delete: B=book",
            "b(kind, ref) delete: B=book; order place per [shelf] from 1",
            "c(kind, ref) delete: B=book; order extras_order per [shelf] from 0",
            "d(kind, ref) delete: B=book",
        ]
    );
}

#[test]
fn a_mapped_superclass_gives_each_entity_its_pair_and_its_version() {
    let base = format!(
        r#"@MappedSuperclass abstract class Base {{ @Version @Column(name = "rev") long version; {ANY_BOOK} }}"#
    );
    let stamped = format!("@Entity class Wish {{ @Version Instant changed; {ANY_BOOK} }}");
    let entities = [
        "@Entity class Loan extends Base {}",
        r#"@Entity(name = "Hold") @AttributeOverride(name = "version", column = @Column(name = "turn"))
           class Reservation extends Base {}"#,
    ];
    assert_eq!(
        found_beside_items(&[&base, &stamped, entities[0], entities[1]]),
        [
            "hold(kind, ref) set_null: B=book; set turn = turn + 1",
            "loan(kind, ref) set_null: B=book; set rev = rev + 1",
            "wish(kind, ref) set_null: B=book; set changed = now()",
        ]
    );
}

#[test]
fn an_embeddable_is_read_where_it_is_embedded() {
    let link = format!("@Embeddable class Link {{ {ANY_BOOK} }}");
    let page = r#"@Entity class Page {
        @Embedded Link first;
        @AttributeOverride(name = "item.discriminator", column = @Column(name = "kind2"))
        @AttributeOverride(name = "item.key", column = @Column(name = "ref2")) Link second;
        @ElementCollection @CollectionTable(name = "page_links") List<Link> rest;
    }"#;
    assert_eq!(
        found_beside_items(&[&link, page]),
        [
            "page(kind, ref) set_null: B=book",
            "page(kind2, ref2) set_null: B=book",
            "page_links(kind, ref) set_null: B=book",
        ]
    );
}

/// `Card` extends `Payment` and `Visa` extends `Card`. A card holds a pair, and is its target.
#[track_caller]
fn found_in_hierarchy(strategy: &str) -> Vec<String> {
    found_in(&[
        &format!("@Entity {strategy} abstract class Payment {{ @Id Long id; }}"),
        r#"@Entity class Card extends Payment { @Any @Column(name = "t") @JoinColumn(name = "i")
            @AnyDiscriminatorValue(discriminator = "C", entity = Card.class) Object backup; }"#,
        "@Entity class Visa extends Card {}",
    ])
}

#[test]
fn each_inheritance_strategy_places_the_pair_and_the_target() {
    assert_eq!(
        found_in_hierarchy(""),
        ["payment(t, i) set_null: C=payment"]
    );
    assert_eq!(
        found_in_hierarchy("@Inheritance(strategy = InheritanceType.JOINED)"),
        ["card(t, i) set_null: C=payment"]
    );
    assert_eq!(
        found_in_hierarchy("@Inheritance(strategy = TABLE_PER_CLASS)"),
        [
            "card(t, i) set_null: C=card C=visa",
            "visa(t, i) set_null: C=card C=visa"
        ]
    );
}

#[test]
fn null_is_proposed_only_where_the_mapping_allows_it() {
    let cases = [
        ("@Any ", "@Any(optional = false) ", "report"),
        ("\"ref\"", "\"ref\", nullable = false", "report"),
        (
            "\"ref\"",
            "\"ref\", insertable = false, updatable = false",
            "report",
        ),
        ("@Any ", "@Id Long ref; @Any ", "report"),
        ("\"kind\"", "\"kind\", nullable = false", "report"),
    ];
    for (from, to, action) in cases {
        let loan = format!("@Entity class Loan {{ {} }}", ANY_BOOK.replace(from, to));
        let expected = format!("loan(kind, ref) {action}: B=book");
        assert_eq!(found_beside_items(&[&loan]), [expected], "{to}");
    }
    let own_class =
        format!(r#"@Entity @DiscriminatorColumn(name = "kind") class Loan {{ {ANY_BOOK} }}"#);
    assert_eq!(
        found_beside_items(&[&own_class]),
        ["loan(kind, ref) report: B=book"]
    );
}

#[test]
fn history_is_reported_whatever_the_mapping_allows() {
    let audit = format!("@Entity class AuditEntry {{ @Version int v; {ANY_BOOK} }}");
    assert_eq!(
        found_beside_items(&[&audit]),
        ["auditentry(kind, ref) report: B=book"]
    );
}

#[test]
fn comments_strings_and_the_any_of_cdi_are_no_mappings() {
    let loan = format!(
        r#"@Entity class Loan {{
            /* @Any @JoinColumn(name = "a") Item a; */
            String text = "@Any Item b;";
            @Inject @Any Instance<Item> beans;
            {ANY_BOOK} }}"#
    );
    assert_eq!(
        found_beside_items(&[&loan]),
        ["loan(kind, ref) set_null: B=book"]
    );
}
