package daemon

import (
	"context"
	"sync"
	"time"

	"example.com/keybridge/internal/dialog"
	"example.com/keybridge/internal/origin"
	"example.com/keybridge/internal/settings"
	"example.com/keybridge/protocol"
)

// After each refusal a program waits twice as long before it may ask again.
const firstWait, longestWait = 15 * time.Second, time.Hour

// pairApp asks the user whether the calling program may act for an origin.
func (d *Daemon) pairApp(ctx context.Context, c *call, body *protocol.AppRequest) (*protocol.AppGrant, error) {
	o, err := origin.Parse(body.Origin)
	if err != nil {
		return nil, badRequest(`"origin" is not a usable origin.`, "Name the site that your verifier serves, like https://tax.example.com.")
	}
	var grant protocol.AppGrant
	ui := d.prompter(&call{origin: o}, "", "")
	err = d.ceremony(ctx, ui, defaultTimeout, func(ctx context.Context) error {
		// With the turn held, so that the last refusal has been noted.
		if wait := d.refusals.wait(c.program, d.now()); wait > 0 {
			return throttled{wait, "The user has just turned this program down.", "Ask again only when the user wants to"}
		}
		err := d.config.Dialog.Confirm(ctx, dialog.Message{Action: "Allow", Lines: []string{
			"The program", dialog.Path(c.program, 300), "wants to act for", o.String(), "",
			"It will be able to ask you to sign in and to sign statements there, until you run `keybridge apps revoke`.",
		}})
		// Hanging up counts too, or a program could flash dialogs without end.
		if protocol.CodeOf(err) != protocol.CodeNoDialog {
			d.refusals.note(c.program, err != nil, d.now())
		}
		if err != nil {
			return err
		}
		return settings.Update(ctx, d.config.Home, func(s *settings.Settings) error {
			grant = s.Grant(c.program, o, d.now())
			return nil
		})
	})
	return &grant, err
}

// refusals remembers which programs the user has turned down.
type refusals struct {
	mu sync.Mutex
	of map[string]refusal
}

type refusal struct {
	at   time.Time
	wait time.Duration
}

func (r *refusals) wait(program string, now time.Time) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	last := r.of[program]
	return last.at.Add(last.wait).Sub(now)
}

func (r *refusals) note(program string, refused bool, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !refused {
		delete(r.of, program)
		return
	}
	if r.of == nil {
		r.of = map[string]refusal{}
	}
	r.of[program] = refusal{now, min(longestWait, max(firstWait, 2*r.of[program].wait))}
}
