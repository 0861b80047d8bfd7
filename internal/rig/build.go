package rig

import (
	"fmt"
	"os"
	"os/exec"
)

const envBin = "KEYBRIDGE_TEST_BIN"

// Build is for TestMain. It builds programs, such as "cmd/keybridge", into a new
// folder. A test that runs again in a namespace inherits that folder.
func Build(programs ...string) (bin string, remove func()) {
	if bin = os.Getenv(envBin); bin != "" {
		return bin, func() {}
	}
	bin, err := os.MkdirTemp("", "keybridge-bin-")
	if err == nil {
		err = os.Setenv(envBin, bin)
	}
	if err != nil {
		panic(err)
	}
	for _, program := range programs {
		// Each is built as it ships, which also saves compiling SQLite again with cgo.
		cgo := "CGO_ENABLED=1"
		if program == "cmd/keybridge-verifier" {
			cgo = "CGO_ENABLED=0"
		}
		build := exec.Command("go", "build", "-o", bin, "./"+program)
		build.Dir, build.Env = Path(), append(os.Environ(), cgo)
		if out, err := build.CombinedOutput(); err != nil {
			panic(fmt.Sprintf("%v\n%s", err, out))
		}
	}
	return bin, func() { _ = os.RemoveAll(bin) }
}
