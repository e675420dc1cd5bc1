# The flags are xcaddy's, so that all targets share two builds of Caddy: plain and -race.
export GOFLAGS += -trimpath -tags=nobadger,nomysql,nopgx
export PATH := $(PATH):/usr/sbin:$(CURDIR)/.tools/servers/usr/bin:$(CURDIR)/.tools/servers/usr/sbin

SOURCES := xcaddy.sh go.mod go.sum $(shell find caddymodule arena-backend -type f ! -name '*_test.go' ! -name '*.md' ! -path '*/testdata/*')
TOMCAT := javac /usr/share/java/tomcat10-embed-core.jar /usr/share/java/tomcat10-annotations-api.jar
SERVERS := gcc git redis-server redis-sentinel nginx prometheus promtool htpasswd curl systemd-analyze node $(TOMCAT)
FUZZTIME ?= 30s
# The commit whose request rate the benchmarks compare with.
RELEASE ?= 5f50e42
RELEASE_BIN := .tools/bench-$(RELEASE)

.PHONY: build demo demo-cluster check test test-go test-node lint chaos soak fuzz bench dist clean

build: bin/caddy

bin/caddy: $(SOURCES)
	./xcaddy.sh
	@touch $@

demo: build
	@scripts/demo.sh

demo-cluster: build
	@scripts/need.sh redis-server
	@scripts/demo.sh cluster

tests/node_modules examples/colyseus/node_modules: %/node_modules: %/package.json %/package-lock.json
	@scripts/need.sh node npm
	npm ci --prefix $*
	@touch $@

# Without -race, and with Go's cache of results, so that it is quick enough to run before each commit.
check: export CGO_ENABLED = 0
check: lint build
	@scripts/need.sh redis-server htpasswd
	go test -vet=off -parallel 8 ./caddymodule/... ./arena-backend
	SESSION_GUARD_CADDY=$(CURDIR)/bin/caddy go test -vet=off -count=1 -run 'Story$$' ./tests/scenarios

test: test-go test-node

# These run a second time, with detach_sockets in every guard.
SOCKET_TESTS := Story$$|Cut|Close|Socket|Stuck|Drained|Heartbeat|Silence|Reload|Chaos|Soak

# One package at a time: the black-box tests start many processes, and parallelize themselves.
# `go list` compiles them first on all cores, which -p 1 would not. Vetting is left to lint.
test-go: build tests/node_modules
	@scripts/need.sh $(SERVERS)
	go list -race -test -export ./... >/dev/null
	go test -race -vet=off -count=1 -p 1 -timeout 40m ./...
	SESSION_GUARD_DETACH=1 go test -race -vet=off -count=1 -p 1 -timeout 20m -run '$(SOCKET_TESTS)' ./tests/scenarios ./tests/cluster ./tests/configs ./tests/chaos ./tests/soak

test-node: build tests/node_modules examples/colyseus/node_modules
	@scripts/need.sh chromium nginx redis-server $(TOMCAT)
	npm test --prefix tests

lint: export CGO_ENABLED = 0
lint: tests/node_modules
	@scripts/need.sh shellcheck
	@unformatted=$$(gofmt -l $$(git ls-files -co --exclude-standard '*.go')); test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	go mod tidy -diff
	go build ./...
	go vet ./...
	"$$(scripts/tool.sh golangci-lint)" run ./...
	shellcheck xcaddy.sh scripts/*.sh examples/*/*.sh .ci/run
	tests/node_modules/.bin/eslint --config tests/eslint.config.js --max-warnings 0 .

chaos:
	@scripts/need.sh gcc redis-server
	go test -race -count=1 -v -timeout 30m ./tests/chaos -run '^TestChaos' -long $(ARGS)

soak:
	@scripts/need.sh redis-server
	CGO_ENABLED=0 go test -count=1 -v -timeout 30m ./tests/soak -long $(ARGS)

fuzz:
	scripts/fuzz.sh $(FUZZTIME)

$(RELEASE_BIN)/caddy:
	mkdir -p $(@D)/source
	git archive $(RELEASE) | tar -x -C $(@D)/source
	BIN_DIR=$(CURDIR)/$(@D) $(@D)/source/xcaddy.sh

bench: build $(RELEASE_BIN)/caddy
	@scripts/need.sh wrk nginx haproxy redis-server taskset
	CGO_ENABLED=0 go test -run '^$$' -bench . ./caddymodule/internal/gate ./caddymodule/internal/tunnel ./caddymodule/internal/realm
	CGO_ENABLED=0 go test -exec 'taskset -c 1' -run '^$$' -bench . -benchtime 1x -timeout 90m ./tests/bench -release $(RELEASE_BIN) $(ARGS)

dist:
	scripts/dist.sh $(TARGETS)

clean:
	rm -rf bin dist .tools tests/node_modules examples/colyseus/node_modules
