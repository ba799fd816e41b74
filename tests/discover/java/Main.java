// A compact source file, whose fields and methods belong to no declared class.
import module java.base;

import jakarta.persistence.*;
import org.hibernate.annotations.*;

private static final String WISHES = "wishes";

@Entity
@Table(name = WISHES)
static class Wish {
    @Any
    @Column(name = "kind")
    @JoinColumn(name = "ref")
    @AnyDiscriminatorValue(discriminator = "W", entity = Wish.class)
    Object after;
}

void main() {
    IO.println("Hello");
}
