package tag

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const (
	proofField    = "device_tags.proof"
	proofVersion  = 1
	proofLifetime = 5 * time.Minute
)

// claim is what a proof holds. It is sealed to one client and one user.
type claim struct {
	Version   int       `json:"version"`
	Tag       string    `json:"tag"`
	ExpiresAt time.Time `json:"expiresAt"`
}

func proofRow(clientID, userID string) string { return clientID + " " + userID }

func (s *Service) prove(clientID string, used store.DeviceTag) (protocol.TagProof, error) {
	c := claim{proofVersion, used.ID, used.LastUsedAt.Add(proofLifetime)}
	plain, err := json.Marshal(c)
	if err != nil {
		return protocol.TagProof{}, err
	}
	sealed := s.Life.Ring.Seal(proofField, proofRow(clientID, used.UserID), plain)
	return protocol.TagProof{Tag: describe(used), Proof: protocol.Bytes(sealed).String(), ExpiresAt: c.ExpiresAt}, nil
}

// Proves reports whether proof shows that one of the user's tags has just
// answered this client. It fails only when the database does.
func (s *Service) Proves(ctx context.Context, clientID, userID, proof string) (bool, error) {
	c, ok := s.open(clientID, userID, proof)
	if !ok || !s.Now().Before(c.ExpiresAt) {
		return false, nil
	}
	_, err := s.Store.DeviceTag(ctx, userID, c.Tag)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (s *Service) open(clientID, userID, proof string) (c claim, ok bool) {
	var sealed protocol.Bytes
	if proof == "" || sealed.UnmarshalText([]byte(proof)) != nil {
		return c, false
	}
	plain, err := s.Life.Ring.Open(proofField, proofRow(clientID, userID), sealed)
	ok = err == nil && json.Unmarshal(plain, &c) == nil && c.Version == proofVersion
	return c, ok
}
