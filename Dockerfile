FROM docker.io/library/rust:1.95-bookworm AS build
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin polyfk \
    && install -D target/release/polyfk /image/usr/local/bin/polyfk
# The rest of the image: the libraries polyfk links, CA certificates, the licences and one user.
RUN ldd /image/usr/local/bin/polyfk | grep -o '/[^ ]*' | xargs cp --parents --dereference -t /image \
    && cp --parents --dereference -t /image /etc/ssl/certs/ca-certificates.crt \
        /usr/share/doc/{ca-certificates,libc6,libgcc-s1}/copyright \
    && install -D -m 644 LICENSE /image/usr/share/doc/polyfk/copyright \
    && install -d /image/etc/polyfk \
    && echo 'polyfk:x:65532:65532::/nonexistent:/sbin/nologin' > /image/etc/passwd \
    && echo 'polyfk:x:65532:' > /image/etc/group

FROM scratch
LABEL org.opencontainers.image.title="polyfk" \
      org.opencontainers.image.description="ON DELETE for polymorphic associations in PostgreSQL" \
      org.opencontainers.image.licenses="MIT"
COPY --from=build /image/ /
# `discover` runs before any file exists, so the file is found by the working directory, not named.
WORKDIR /etc/polyfk
ENV PATH=/usr/local/bin \
    POLYFK_HTTP__LISTEN="[::]:9642"
USER 65532:65532
EXPOSE 9642
HEALTHCHECK --interval=15s --timeout=10s --start-period=10s CMD ["polyfk", "health"]
ENTRYPOINT ["polyfk"]
CMD ["run"]
