# Caddy with Session Guard. Mount a directory with the Caddyfile at /etc/caddy, and a volume at /data.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY xcaddy.sh ./
COPY scripts/tool.sh scripts/
COPY caddymodule caddymodule
COPY arena-backend arena-backend
RUN ./xcaddy.sh && mkdir /data

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /src/bin/caddy /usr/local/bin/caddy
COPY --from=build --chown=nonroot:nonroot /data /data
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/data
VOLUME /data
WORKDIR /etc/caddy
EXPOSE 80 443 443/udp
CMD ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]
