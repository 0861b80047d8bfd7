//go:build cgo

package ctap

import (
	"cmp"
	"context"
	"os"
	"slices"
	"time"

	"github.com/keys-pub/go-libfido2"
	"golang.org/x/sys/unix"

	"example.com/keybridge/devices"
)

func executable() (string, error) { return os.Executable() }

func forbidTracing() error { return unix.PtraceDenyAttach() }

// List asks IOKit's registry through libfido2, which sends nothing to a key.
// Keys have no device files here, so [Config.Paths] does not apply.
func (a *authenticator) List(context.Context) ([]devices.Device, error) {
	if a.config.NoDiscovery {
		return nil, nil
	}
	return discover()
}

func discover() ([]devices.Device, error) {
	locations, err := libfido2.DeviceLocations()
	var found []devices.Device
	for _, l := range locations {
		found = append(found, devices.Device{Path: l.Path, Name: cmp.Or(printable(l.Product), "Security key")})
	}
	return found, err
}

// hold need keep nothing open: a path holds a registry entry's ID, which macOS
// does not use again until it restarts.
func hold(path string) (string, func() bool, error) {
	present := func() bool {
		found, _ := discover() // a key that cannot be listed cannot be used
		return slices.ContainsFunc(found, func(d devices.Device) bool { return d.Path == path })
	}
	if !present() {
		return "", nil, statusRemoved
	}
	return path, present, nil
}

// awaitQuiet need drop nothing: answers go only to those who have the key open.
func awaitQuiet(string) { time.Sleep(quiet) }
