package dialog

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/keybridge/internal/rig"
	"example.com/keybridge/protocol"
)

// console is the user's side of a pseudo-terminal.
type console struct {
	*os.File
	t    *testing.T
	path string
	seen string
}

func newConsole(t *testing.T) *console {
	t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	n, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	if err := errors.Join(err, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0)); err != nil {
		t.Fatal(err)
	}
	c := &console{File: os.NewFile(uintptr(fd), "console"), t: t, path: fmt.Sprintf("/dev/pts/%d", n)}
	shell, err := os.OpenFile(c.path, os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = shell.Close(); _ = c.Close() })
	return c
}

// answer types keys once prompt has appeared.
func (c *console) answer(prompt, keys string) {
	_ = c.SetReadDeadline(time.Now().Add(20 * time.Second))
	for from, buffer := len(c.seen), make([]byte, 1024); !strings.Contains(c.seen[from:], prompt); {
		n, err := c.Read(buffer)
		if c.seen += string(buffer[:n]); err != nil {
			c.t.Errorf("waiting for %q in %q: %v", prompt, c.seen, err)
			break
		}
	}
	_, _ = c.WriteString(keys)
}

// while runs the user's part beside the dialog's.
func while(user, dialog func()) {
	done := make(chan struct{})
	go func() { defer close(done); user() }()
	dialog()
	<-done
}

func TestTheTerminalHidesThePINAndRestoresEcho(t *testing.T) {
	c := newConsole(t)
	while(func() { c.answer("PIN (", "739173\n") }, func() {
		pin, err := terminal(c.path).Secret(t.Context(), Message{Lines: []string{"site\x1b[2J"}, Warning: "Last try", Action: "PIN"})
		if string(pin) != "739173" || err != nil {
			t.Errorf("got %q, %v", pin, err)
		}
	})
	_, _ = c.WriteString("echoed")
	c.answer("echoed", "")
	if strings.Contains(c.seen, "739173") || strings.Contains(c.seen, "\x1b") || !strings.Contains(c.seen, "Last try") {
		t.Errorf("the screen shows %q", c.seen)
	}
}

func TestOnlyAYesTypedAfterTheQuestionIsConsent(t *testing.T) {
	for keys, want := range map[string]protocol.Code{"y\n": "", "Yes\n": "", "\n": protocol.CodeCancelled, "yikes\n": protocol.CodeCancelled, "\x04": protocol.CodeCancelled} {
		c := newConsole(t)
		_, _ = c.WriteString("y\n")
		c.answer("y\r\n", "")
		while(func() { c.answer("[y/N]", keys) }, func() {
			if err := terminal(c.path).Confirm(t.Context(), Message{Action: "Allow"}); protocol.CodeOf(err) != want {
				t.Errorf("%q: %v", keys, err)
			}
		})
	}
}

func TestTheTerminalAsksAgainForAChoiceOutOfRange(t *testing.T) {
	c := newConsole(t)
	while(func() { c.answer("Number", "3\n"); c.answer("Number", "2\n") }, func() {
		if i, err := terminal(c.path).Choose(t.Context(), Message{}, []string{"key", "card"}); i != 1 || err != nil {
			t.Errorf("chose %d, %v", i, err)
		}
	})
}

func TestATerminalPromptEndsWithItsCeremony(t *testing.T) {
	c := newConsole(t)
	ctx, cancel := context.WithCancel(t.Context())
	while(func() { c.answer("Enter to cancel", ""); cancel() }, func() {
		if err := terminal(c.path).Notify(ctx, Message{}); !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
	if _, err := terminal(os.DevNull).Secret(t.Context(), Message{}); protocol.CodeOf(err) != protocol.CodeNoDialog {
		t.Errorf("without a terminal: %v", err)
	}
}

func TestGnuPGsPinentryUnderstandsUs(t *testing.T) {
	c := newConsole(t)
	// The test has no controlling terminal to share, so it names another.
	wrapper := filepath.Join(t.TempDir(), "pinentry")
	script := fmt.Sprintf("#!/bin/sh\nsed -u 's,ttyname=.*,ttyname=%s,' | %s\n", c.path, rig.Program(t, "pinentry-tty"))
	if err := os.WriteFile(wrapper, []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	p, m := Pinentry(wrapper), Message{Lines: []string{"https://tax.example.com", "100% sure"}, Action: "PIN"}
	while(func() {
		c.answer("PIN:", "12%45 6\n")
		c.answer("[un]?", "n")
		c.answer("[uc]?", "u")
		c.answer("[ac]?", "c")
	}, func() {
		if pin, err := p.Secret(t.Context(), m); string(pin) != "12%45 6" || err != nil {
			t.Errorf("got %q, %v", pin, err)
		}
		if i, err := p.Choose(t.Context(), m, []string{"key", "card"}); i != 1 || err != nil {
			t.Errorf("chose %d, %v", i, err)
		}
		if err := p.Confirm(t.Context(), Message{Action: "Allow"}); protocol.CodeOf(err) != protocol.CodeCancelled {
			t.Errorf("cancelling: %v", err)
		}
	})
	if !strings.Contains(c.seen, "https://tax.example.com\r\n100% sure") {
		t.Errorf("the screen shows %q", c.seen)
	}
}

func TestEnterOrRepeatedNonsenseCancelsOnTheTerminal(t *testing.T) {
	choose := func(ctx context.Context, d terminal) error {
		_, err := d.Choose(ctx, Message{}, []string{"key", "card"})
		return err
	}
	for name, c := range map[string]struct {
		lines []string
		ask   func(context.Context, terminal) error
	}{
		"PIN":      {[]string{"\n"}, func(ctx context.Context, d terminal) error { _, err := d.Secret(ctx, Message{}); return err }},
		"touch":    {[]string{"\n"}, func(ctx context.Context, d terminal) error { return d.Notify(ctx, Message{}) }},
		"choice":   {[]string{"\n"}, choose},
		"nonsense": {[]string{"0\n", "3\n", "key\n"}, choose},
	} {
		user := newConsole(t)
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		while(func() {
			for _, line := range c.lines {
				user.answer("to cancel", line)
			}
		}, func() {
			if err := c.ask(ctx, terminal(user.path)); protocol.CodeOf(err) != protocol.CodeCancelled {
				t.Errorf("%s: %v", name, err)
			}
		})
		cancel()
	}
}
