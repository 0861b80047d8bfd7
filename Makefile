# Each target installs what it needs, and says so.

PREFIX ?= /usr/local
VERSION ?= $(shell scripts/version.sh)
FUZZTIME ?= 10s
PORT ?= 0
BENCH ?= .

# Everywhere, so that lint, tests and releases share one build cache.
export GOFLAGS := $(shell go env GOFLAGS) -trimpath

# SQLite is translated C. Under the race detector it would take most of the tests' time.
RACE := -race -gcflags=modernc.org/sqlite/lib=-race=false -gcflags=modernc.org/libc/...=-race=false

BUILD_PACKAGES := gcc libc6-dev libfido2-dev libpcsclite-dev pkgconf
DEMO_PACKAGES := $(BUILD_PACKAGES) swtpm
HARDWARE_PACKAGES := pcscd libccid libpcsclite1
CSHARP_PACKAGES := mono-mcs mono-runtime libmono-system-net-http4.0-cil
DIST_PACKAGES := $(BUILD_PACKAGES) git dpkg-dev rpm wixl msitools osslsigncode
# Without the preloader, a random heap now and then lies on a page that Wine needs, and the program exits with 1.
WINE_PACKAGES := wine wine64 wine64-preloader gcc-mingw-w64-x86-64-win32 xvfb xdotool imagemagick
LINT_PACKAGES := $(BUILD_PACKAGES) $(CSHARP_PACKAGES) nodejs npm shellcheck
TEST_PACKAGES := $(DEMO_PACKAGES) $(CSHARP_PACKAGES) nodejs npm postgresql chromium pinentry-tty curl openssl zip \
	pcscd libpcsclite1 opensc opensc-pkcs11 iproute2 \
	fido2-tools qemu-system-x86 busybox-static cpio xz-utils util-linux \
	$(DIST_PACKAGES) $(WINE_PACKAGES) systemd dbus dbus-user-session man-db zsh fish bash-completion git python3 \
	apache2-bin libapache2-mod-auth-openidc libapache2-mod-auth-mellon xmlsec1

GOLANGCI_VERSION := v2.15.0
GOLANGCI := .tools/$(GOLANGCI_VERSION)/golangci-lint
LDFLAGS := -X main.version=$(VERSION)
MCS := mcs -warn:4 -warnaserror -codepage:utf8 -langversion:6
NEED := scripts/install-packages.sh

# These take longest, and mostly wait. Go starts packages in the order given.
SLOW_TESTS := ./verifier/internal/server ./verifier/internal/load ./e2e/... ./ctap/... ./installer/... ./piv ./tpm

.PHONY: build fips csharp examples demo run rigs dist test lint linter cross fuzz soak bench compiled install clean
.NOTPARALLEL:

build:
	@$(NEED) $(BUILD_PACKAGES)
	CGO_ENABLED=1 go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/keybridge ./cmd/keybridge-piv
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/keybridge-verifier

# The verifier on Go's FIPS 140 module. It shares no build cache with the rest.
fips:
	GOFIPS140=v1.0.0 CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/fips/ ./cmd/keybridge-verifier

demo: build
	@$(NEED) $(DEMO_PACKAGES)
	@go run ./demo

csharp:
	@$(NEED) $(CSHARP_PACKAGES)
	@mkdir -p .tools/csharp
	$(MCS) -target:library -r:System.Net.Http -doc:.tools/csharp/Keybridge.xml -out:.tools/csharp/Keybridge.dll sdk/csharp/Keybridge/*.cs
	$(MCS) -r:.tools/csharp/Keybridge.dll -out:.tools/csharp/example.exe sdk/csharp/example/*.cs

examples: build csharp
	@$(NEED) $(DEMO_PACKAGES) nodejs
	go build -o .tools/go-example ./sdk/go/example
	@go run ./sdk/examples

# HARDWARE=1 uses real devices; PORT fixes the page's port.
run: build
	@$(NEED) $(if $(filter 1,$(HARDWARE)),$(HARDWARE_PACKAGES),$(DEMO_PACKAGES))
	@go build -o .tools/ ./demo
	@exec .tools/demo -serve -port $(PORT) $(if $(filter 1,$(HARDWARE)),-hardware)

# SIGN_PKCS12, SIGN_PASSWORD_FILE and SIGN_TIMESTAMP_URL sign the Windows files.
dist:
	@$(NEED) $(DIST_PACKAGES)
	VERSION='$(VERSION)' installer/packaging/dist.sh

rigs:
	@$(NEED) $(sort $(TEST_PACKAGES) $(LINT_PACKAGES))
	@$(MAKE) -s interop/node_modules lint/node_modules
	@scripts/fetch-rigs.sh || { $(NEED) --refresh && scripts/fetch-rigs.sh; } || \
		echo "A rig could not be fetched. Its tests will skip, or fail in CI."

test: rigs dist
	go test $(RACE) -vet=off -p 4 -count=1 -timeout 15m $(SLOW_TESTS) ./...

# Lint and the tests share these. Run together, they would both compile them.
compiled:
	go list $(RACE) -export ./... >/dev/null

# With -race, the linter uses the very packages that the tests compile. It includes vet.
lint: linter csharp
	@$(NEED) $(LINT_PACKAGES)
	@$(MAKE) -s lint/node_modules
	$(GOLANGCI) fmt --diff
	go mod tidy -diff
	GOFLAGS='$(GOFLAGS) $(RACE)' $(GOLANGCI) run
	@$(MAKE) -s cross
	shellcheck .ci/run scripts/*.sh installer/packaging/*.sh installer/packaging/debian/*.p* internal/rig/login/*.sh
	lint/node_modules/.bin/eslint --config lint/eslint.config.js .
	lint/node_modules/.bin/tsc --project lint

linter: $(GOLANGCI)

# ALL=1 leaves no package out, and takes minutes longer.
cross: linter
	scripts/cross-check.sh $(GOLANGCI) $(if $(filter 1,$(ALL)),--all)

fuzz:
	@$(NEED) $(BUILD_PACKAGES)
	scripts/fuzz.sh $(FUZZTIME)

# The fault tests at full size. `make test` runs them small.
soak: rigs
	KEYBRIDGE_TEST_SOAK=1 go test -p 1 -count=1 -timeout 30m -v -run '^TestSoak' ./verifier/internal/load ./e2e/bridgeload

# BENCH=SignIn/sqlite chooses some. Only packages that have one are built.
bench: rigs
	go test -p 1 -timeout 60m -run '^$$' -bench '$(BENCH)' $$(grep -rl --include='*_test.go' '^func Benchmark' . | xargs dirname | sort -u)

install: build
	install -D -t '$(DESTDIR)$(PREFIX)/bin' bin/keybridge bin/keybridge-piv bin/keybridge-verifier

clean:
	rm -rf bin dist .tools .cache interop/node_modules lint/node_modules

$(GOLANGCI):
	@echo "Installing golangci-lint $(GOLANGCI_VERSION) into $(@D)"
	@CGO_ENABLED=0 GOBIN='$(CURDIR)/$(@D)' go install -ldflags '-s -w' github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

%/node_modules: %/package-lock.json
	@echo "Installing npm packages into $@"
	@cd $* && npm ci --ignore-scripts
	@touch $@
