package shop;

import module java.base;
import module stock.items;

import jakarta.persistence.*;
import org.hibernate.annotations.*;

/// An entity with the syntax of each Java version up to 25.
@Entity
@Table(name = """
        loans\
        """)
public non-sealed class Loan extends Object implements Loan.Kept {
    sealed interface Kept permits Loan, Span {}

    record Span<T>(@Deprecated T from, int... days) implements Kept {
        Span {
            Objects.requireNonNull(from);
        }
    }

    enum State {
        OPEN(o -> o instanceof Loan.Span<?>(String _, _)) {
            void touch() {}
        };

        State(Predicate<Object> test) {}
    }

    static final Predicate<Object> SMALL = o -> o instanceof byte _, ANY = _ -> true;
    static final String BOOK = "B", HELP = """
        } " { \""" /*
        """, FILM = "F";

    @Id Long id;

    @Any
    @Column(name = "kind")
    @JoinColumn(name = "ref")
    @AnyDiscriminatorValue(discriminator = BOOK, entity = Book.class)
    @AnyDiscriminatorValue(discriminator = FILM, entity = Film.class)
    Object item;

    Loan(long days, String @Checked ... notes) {
        if (days < 0) throw new IllegalArgumentException();
        this.id = days;
        super();
    }

    String describe(Object value) {
        try (var _ = open()) {
            for (var _ : List.of()) {}
        } catch (Exception _) {}
        return switch (value) {
            case Loan.Span<?>(final String from, int[] _) when from.isEmpty() -> "{";
            case Integer _, Long _ -> "number";
            case int small when small < 10 -> "small";
            case null, default -> { yield "other"; }
        };
    }
}
