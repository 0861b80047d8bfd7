//go:build (linux || darwin) && cgo

package ctap

import (
	"io"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// childName is the argv[0] that makes the executable serve one key.
	childName = "keybridge-fido-child"
	// patience limits a call that does not wait for the user.
	patience = 5 * time.Second
	// listPatience is for lists, which a key sends an entry at a time.
	listPatience = time.Minute
	// cancelGrace is how long a key gets to acknowledge a cancellation.
	cancelGrace = 500 * time.Millisecond
	// quiet is how long a key must be silent for old answers to be over.
	quiet = 100 * time.Millisecond
)

func init() {
	if len(os.Args) != 1 || os.Args[0] != childName {
		return
	}
	// The child sees a PIN, so it runs only if it cannot be dumped or traced.
	if unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}) == nil && forbidTracing() == nil {
		serve(os.Stdin, os.Stdout)
	}
	// os.Exit would run the host program's exit hooks.
	syscall.Exit(0)
}

// serve answers requests until its input ends. That is how the parent cancels,
// and it also happens when the parent dies, however it dies.
func serve(in io.Reader, out io.Writer) {
	requests := make(chan *request)
	go readRequests(in, requests)

	var d driver
	for req := range requests {
		done := make(chan *reply, 1)
		go func() { done <- d.do(req) }()
		var expired <-chan time.Time
		if req.Op == opSites || req.Op == opAccounts {
			expired = time.After(listPatience)
		} else if !req.Op.waitsForUser() {
			expired = time.After(patience)
		}
		select {
		case rep := <-done:
			if send(out, rep) != nil {
				return
			}
		case <-expired:
			_ = send(out, reply{Status: statusSilent}) // the exit says as much
			return
		case <-requests:
			abandon(&d, req.Op, done)
			return
		}
	}
}

func readRequests(in io.Reader, requests chan<- *request) {
	defer close(requests)
	for {
		req := new(request)
		err := receive(in, req)
		if err == nil {
			req.pin, err = readFrame(in)
		}
		if err == nil {
			req.newPIN, err = readFrame(in)
		}
		if err != nil {
			return
		}
		requests <- req
	}
}

// abandon stops the key blinking. It repeats itself because a cancellation
// that overtakes its request is ignored. A short call gets to finish, or the
// next ceremony could read its reply.
func abandon(d *driver, op operation, done <-chan *reply) {
	deadline := time.After(cancelGrace)
	for !op.waitsForUser() || d.cancel() {
		select {
		case <-done:
			return
		case <-deadline:
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}
