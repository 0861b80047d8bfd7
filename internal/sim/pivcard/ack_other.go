//go:build !linux

package pivcard

import "io"

func acknowledge(io.Reader) {}
