package store

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/keybridge/internal/rig/postgres"
)

func TestLongListsComeAPageAtATime(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		ctx, open, at := t.Context(), OpenPostgres, database(t)
		if at == "" {
			open, at = OpenSQLite, filepath.Join(t.TempDir(), "db")
		}
		s := suite{t, func() (*Store, error) { return open(ctx, at, "") }}
		db := s.filled() // whose user has no session
		var keys []Credential
		for _, id := range []string{"a", "b", "v"} {
			u, c := user, enrolled
			u.ID, u.UsernameIndex, c.ID, c.WebAuthnID, c.UserID = id, []byte(id), id, []byte(id), id
			keys = append(keys, c)
			s.is(nil, db.Write(ctx, func(tx *Tx) error {
				return errors.Join(tx.AddUser(ctx, u), tx.AddCredential(ctx, c, []byte{7}), tx.AddSession(ctx, Session{ID: id, UserID: id, ClientID: client.ID}, []byte(id)))
			}))
		}
		for _, want := range []struct {
			after, last string
			revision    int64
			keys        []Credential
		}{{"", "b", 3, keys[:2]}, {"b", "v", 3, keys[2:]}, {"v", "", 3, nil}, {"", "b", 2, nil}} {
			found, last, err := db.SignedInUnderOldTrust(ctx, want.revision, want.after, 2)
			slices.SortFunc(found, func(a, b Credential) int { return strings.Compare(a.ID, b.ID) })
			s.equals([]any{want.keys, want.last})([]any{found, last}, err)
		}
		s.equals(keys[:2])(db.ActiveEnrolled(ctx, "", 2))
		s.equals([]Credential{enrolled, keys[2]})(db.ActiveEnrolled(ctx, "b", 2))
	})
}
