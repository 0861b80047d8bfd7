package seal

import (
	"encoding/json"
	"fmt"
)

const envelopeVersion = 1

// envelope gives a value a version in the database.
type envelope struct {
	Version int `json:"version"`
	Value   any `json:"value"`
}

// SealJSON is [Ring.Seal] for a value that is stored as versioned JSON.
func (r *Ring) SealJSON(field, row string, value any) ([]byte, error) {
	plain, err := json.Marshal(envelope{envelopeVersion, value})
	return r.Seal(field, row, plain), err
}

// OpenJSON undoes [Ring.SealJSON].
func (r *Ring) OpenJSON(field, row string, sealed []byte, into any) error {
	plain, err := r.Open(field, row, sealed)
	if err != nil {
		return err
	}
	if e := (envelope{Value: into}); json.Unmarshal(plain, &e) != nil || e.Version != envelopeVersion {
		return fmt.Errorf("%s of %s is from a newer release", field, row)
	}
	return nil
}
