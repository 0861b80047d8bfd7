package server

import (
	"fmt"
	"testing"

	"example.com/keybridge/internal/rig/mdsblob"
	"example.com/keybridge/protocol"
)

// aPage numbers as many rows as fill one page.
const aPage = `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500) `

func TestReassessingGoesPastAPageWithNothingToDo(t *testing.T) {
	f := newFirm(t, "")
	token := f.opens(f.holder(protocol.AAL3), 0)
	f.sql(aPage + `INSERT INTO users (id, username_index, sealed_username, created_at) SELECT '!' || i, randomblob(16), x'00', 0 FROM n;
		INSERT INTO sessions (id, token_hash, user_id, client_id, aal, proof, began_at, seen_at, due_at)
		SELECT u.id, randomblob(16), u.id, client_id, aal, proof, began_at, seen_at, due_at FROM users u, sessions WHERE u.id LIKE '!%'`)
	f.distrusts("Vendor Root")
	f.ok(f.in.Ceremonies.Reassess(t.Context()))
	f.stands(token, "")
}

func TestARecallGoesPastAPageOfSoundKeys(t *testing.T) {
	s := newSite(t, "")
	sound, recalled := newModel(t), newModel(t)
	spared, hit := s.owner(sound.key()), s.owner(recalled.key())
	id := func(u protocol.User) string { return must(s.inside().Store.Credentials(t.Context(), u.ID))[0].ID }
	if id(spared) > id(hit) {
		recalled, spared, hit = sound, hit, spared
	}
	// The copies follow their original, and have no evidence: a batch is judged once.
	s.sql(fmt.Sprintf(`CREATE TEMP TABLE copies AS %s SELECT credentials.* FROM credentials, n WHERE user_id = '%s';
		UPDATE copies SET id = id || rowid, webauthn_id = randomblob(16); INSERT INTO credentials SELECT * FROM copies`, aPage, spared.ID))
	s.loads(recalled.entry(mdsblob.Report{Status: "REVOKED"}))
	s.expectCredential(hit, protocol.CredentialSuspended, 0)
	s.expectCredential(spared, protocol.CredentialActive, 0)
}
