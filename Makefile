# Each target first installs the system packages that it lacks. DEPS=off skips that.

VERSION ?= $(shell scripts/version.sh)
FUZZTIME ?= 30s
PREFIX ?= /usr/local

# Where Go's own instructions put it; sudo and new shells often lack it.
export PATH := $(PATH):/usr/local/go/bin

# Some builds of DPDK put -mrtm in their pkg-config flags, and cgo refuses it unless told.
export CGO_CFLAGS_ALLOW := -mrtm
# Go turns cgo off where it finds no C compiler, which would leave a binary without DPDK.
export CGO_ENABLED ?= 1

deps = $(if $(filter off,$(DEPS)),,@scripts/deps.sh $(1))

.PHONY: build run test lint apidiff fuzz bench install uninstall deb clean

build:
	$(call deps,build)
	go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/classifier ./cmd/classifier

run: build
	bin/classifier demo $(ARGS)

test:
	$(call deps,test)
	scripts/test.sh $(TESTFLAGS)

lint:
	$(call deps,lint)
	scripts/lint.sh

# Compares the exported Go API with the last release's.
apidiff:
	$(call deps,build)
	release=$$(scripts/release.sh) && go run -trimpath ./scripts/apidiff "$$release" .

fuzz:
	$(call deps,build)
	scripts/fuzz.sh $(FUZZTIME) $(PACKAGES)

bench: build
	$(call deps,bench)
	go run -trimpath ./bench $(ARGS)

install: build
	packaging/install.sh install '$(PREFIX)' '$(DESTDIR)'

uninstall:
	packaging/install.sh uninstall '$(PREFIX)' '$(DESTDIR)'

deb: build
	$(call deps,deb)
	packaging/deb.sh '$(VERSION)'

clean:
	rm -rf bin dist
