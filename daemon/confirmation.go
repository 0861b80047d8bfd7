package daemon

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"example.com/keybridge/internal/dialog"
)

const codeLifetime = 3 * time.Minute

// afterword is the dialog that stays up after an enrolment has been answered,
// while the user types its confirmation code into the page.
type afterword struct {
	mu   sync.Mutex
	stop func()
}

// showCode is called with the turn held, and the next ceremony closes the dialog.
func (d *Daemon) showCode(log *slog.Logger, ui *prompter, code string) {
	if d.config.Virtual {
		log.Info("a virtual device has no dialog", "confirmationCode", code)
	}
	m := dialog.Message{Action: "Done", Lines: []string{
		ui.origin.String(), "asks for this code to finish the enrolment:", "", code[:3] + " " + code[3:], "",
		"Type it only into the page where you have just begun to enrol.",
	}}
	ctx, cancel := context.WithTimeout(context.Background(), codeLifetime)
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_ = d.config.Dialog.Confirm(ctx, m) // unseen, the code cannot be typed, and the page gives up
	}()
	d.afterword.replace(func() { cancel(); <-closed })
}

// replace closes the open dialog, if any, and notes how to close the next.
func (a *afterword) replace(stop func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stop != nil {
		a.stop()
	}
	a.stop = stop
}
