// Package settings keeps the operator's profile and changes to it in the
// database, so that every verifier and command applies the same rules.
package settings

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

const (
	profileName = "profile"
	sealedField = "settings.value"
	// staleness is how long a verifier takes to notice a change.
	staleness = time.Second
)

// Service reads and changes the settings.
type Service struct {
	Store *store.Store
	Ring  *seal.Ring
	Now   func() time.Time

	cached atomic.Pointer[reading]
}

type reading struct {
	values *Values
	at     time.Time
}

// Current returns the settings, which the caller must not change. On PostgreSQL
// it may need a connection of its own, so call it before a transaction.
func (s *Service) Current(ctx context.Context) (*Values, error) {
	if last := s.cached.Load(); last != nil && s.Now().Sub(last.at).Abs() < staleness {
		return last.values, nil
	}
	changed, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	values, err := apply(changed)
	if err != nil {
		return nil, fmt.Errorf("the stored settings may be from a newer release: %s", err.Error())
	}
	s.cached.Store(&reading{values, s.Now()})
	return values, nil
}

// Contact returns the setting support.contact as it was last read. It is safe in a transaction.
func (s *Service) Contact() string {
	if last := s.cached.Load(); last != nil {
		return last.values.Contact
	}
	return defaultContact
}

func (s *Service) read(ctx context.Context) (map[string]string, error) {
	rows, err := s.Store.Settings(ctx)
	changed := map[string]string{}
	for _, row := range rows {
		value, err := s.Ring.Open(sealedField, row.Name, row.Sealed)
		if err != nil {
			return nil, err
		}
		changed[row.Name] = string(value)
	}
	return changed, err
}

func apply(changed map[string]string) (*Values, error) {
	wrong := func(detail, hint string) error {
		return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
	}
	values, known := profile(cmp.Or(changed[profileName], "nist"))
	if !known {
		return nil, wrong("There is no such profile.", "Use nist, irs or idfed.")
	}
	fields := values.fields()
	for name, text := range changed {
		at := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
		switch {
		case name == profileName:
		case at < 0:
			return nil, wrong(fmt.Sprintf("There is no setting %q.", name), "`settings list` shows their names.")
		case text != "":
			if err := fields[at].set(text); err != nil {
				return nil, wrong("That is no value for "+name+".", "To correct it: "+err.Error()+".")
			}
		}
	}
	return &values, nil
}

// Check says whether [Service.Set] would take the changes.
func Check(changes map[string]string) error {
	_, err := apply(changes)
	return err
}

// Set changes settings by name, all or none. An empty value goes back to the profile's.
func (s *Service) Set(ctx context.Context, changes map[string]string) error {
	if err := Check(changes); err != nil {
		return err
	}
	defer s.cached.Store(nil)
	return s.Store.Write(ctx, func(tx *store.Tx) error {
		for name, text := range changes {
			row := store.Setting{Name: name}
			if text != "" {
				row.Sealed = s.Ring.Seal(sealedField, name, []byte(text))
			}
			if err := tx.PutSetting(ctx, row); err != nil {
				return err
			}
		}
		names := strings.Join(slices.Sorted(maps.Keys(changes)), " ")
		return tx.Audit(ctx, store.Event{At: s.Now(), Action: store.SettingsChanged, Outcome: store.OK, Detail: names})
	})
}
