import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Collectors;
import javax.persistence.Column;
import javax.persistence.Entity;
import javax.persistence.Id;
import javax.persistence.JoinColumn;
import javax.persistence.JoinTable;
import javax.persistence.OrderColumn;
import javax.persistence.Version;
import org.hibernate.HibernateException;
import org.hibernate.Session;
import org.hibernate.SessionFactory;
import org.hibernate.annotations.Any;
import org.hibernate.annotations.AnyMetaDef;
import org.hibernate.annotations.ManyToAny;
import org.hibernate.annotations.MetaValue;
import org.hibernate.cfg.Configuration;

/** Takes a JDBC URL and commands. It prints a line for each outcome. */
public class Shop {
    public interface Item {
        String title();
    }

    @Entity(name = "book")
    public static class Book implements Item {
        @Id long id;
        String title;

        public String title() {
            return title;
        }
    }

    @Entity(name = "film")
    public static class Film implements Item {
        @Id long id;
        String title;

        public String title() {
            return title;
        }
    }

    @Entity(name = "poster")
    public static class Poster {
        @Id long id;
        @Version int version;
        String caption;

        @Any(metaColumn = @Column(name = "item_type"))
        @AnyMetaDef(idType = "long", metaType = "string", metaValues = {
            @MetaValue(value = "B", targetEntity = Book.class),
            @MetaValue(value = "F", targetEntity = Film.class)})
        @JoinColumn(name = "item_id")
        Item item;
    }

    @Entity(name = "shelf")
    public static class Shelf {
        @Id long id;
        @Version int version;

        @ManyToAny(metaColumn = @Column(name = "item_type"))
        @AnyMetaDef(idType = "long", metaType = "string", metaValues = {
            @MetaValue(value = "B", targetEntity = Book.class),
            @MetaValue(value = "F", targetEntity = Film.class)})
        @JoinTable(name = "shelf_item", joinColumns = @JoinColumn(name = "shelf_id"),
            inverseJoinColumns = @JoinColumn(name = "item_id"))
        @OrderColumn(name = "place")
        List<Item> items = new ArrayList<>();
    }

    static SessionFactory sessions;

    public static void main(String[] args) {
        Configuration configuration = new Configuration()
            .setProperty("hibernate.connection.driver_class", "org.postgresql.Driver")
            .setProperty("hibernate.connection.url", args[0])
            .setProperty("hibernate.dialect", "org.hibernate.dialect.PostgreSQLDialect");
        List.of(Book.class, Film.class, Poster.class, Shelf.class).forEach(configuration::addAnnotatedClass);
        if (args[1].equals("create")) {
            configuration.setProperty("hibernate.hbm2ddl.auto", "create");
        }
        sessions = configuration.buildSessionFactory();
        for (String command : List.of(args).subList(1, args.length)) {
            String[] words = command.split(" ");
            long id = words.length > 1 ? Long.parseLong(words[1]) : 0;
            switch (words[0]) {
                case "create" -> create();
                case "delete" -> delete(id);
                case "wait" -> System.out.println("wait: " + waitForCleanup());
                case "load" -> load(id);
                case "append" -> stale(command, id, shelf -> shelf.items.add(shelf.items.get(0)));
                case "remove" -> stale(command, id, shelf -> shelf.items.remove(3));
                case "replace" -> stale(command, id, shelf -> shelf.items.set(1, shelf.items.get(0)));
                case "swap" -> stale(command, id, shelf -> Collections.swap(shelf.items, 1, 2));
                case "caption" -> stale(command, id, Poster.class, poster -> poster.caption = "new");
                default -> throw new IllegalArgumentException(command);
            }
        }
        sessions.close();
    }

    static <T> T transaction(Function<Session, T> work) {
        Session session = sessions.openSession();
        try {
            session.beginTransaction();
            T result = work.apply(session);
            session.getTransaction().commit();
            return result;
        } finally {
            if (session.getTransaction().isActive()) {
                session.getTransaction().rollback();
            }
            session.close();
        }
    }

    /** Shelf n holds [A, X, C, D], where X is book n, and poster n shows that book. */
    static void create() {
        transaction(session -> {
            List<Film> films = new ArrayList<>();
            for (String title : List.of("A", "C", "D")) {
                Film film = new Film();
                film.id = films.size() + 1;
                film.title = title;
                session.save(film);
                films.add(film);
            }
            for (long id = 1; id <= 7; id++) {
                Book book = new Book();
                Poster poster = new Poster();
                Shelf shelf = new Shelf();
                book.id = poster.id = shelf.id = id;
                book.title = "X";
                poster.item = book;
                shelf.items.addAll(films);
                shelf.items.add(1, book);
                List.of(book, poster, shelf).forEach(session::save);
            }
            return null;
        });
    }

    static void delete(long book) {
        transaction(session -> {
            session.delete(session.get(Book.class, book));
            return null;
        });
    }

    static boolean waitForCleanup() {
        return transaction(session -> (Boolean) session
            .createSQLQuery("select polyfk.wait_for_cleanup('2 minutes')").uniqueResult());
    }

    static void load(long id) {
        report("poster " + id, session -> {
            Item item = ((Poster) session.get(Poster.class, id)).item;
            return item == null ? "nothing" : item.title();
        });
        report("shelf " + id, session -> ((Shelf) session.get(Shelf.class, id)).items.stream()
            .map(item -> item == null ? "gap" : item.title()).collect(Collectors.joining(" ")));
    }

    static void stale(String label, long id, Consumer<Shelf> edit) {
        stale(label, id, Shelf.class, edit);
    }

    /** Loads an owner, lets another session delete its book, and then edits what it loaded. */
    static <T> void stale(String label, long id, Class<T> type, Consumer<T> edit) {
        report(label, session -> {
            T owner = type.cast(session.get(type, id));
            if (owner instanceof Shelf shelf) {
                shelf.items.forEach(Item::title);
            }
            delete(id);
            if (!waitForCleanup()) {
                throw new IllegalStateException("the cleanup did not finish");
            }
            edit.accept(owner);
            return "committed";
        });
    }

    static void report(String label, Function<Session, String> work) {
        String outcome;
        try {
            outcome = transaction(work);
        } catch (HibernateException error) {
            outcome = error.getClass().getSimpleName();
        }
        System.out.println(label + ": " + outcome);
    }
}
