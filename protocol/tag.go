package protocol

import "time"

// DeviceTag is a TPM key that says "same machine" without asking the user. It
// never counts as a sign-in.
type DeviceTag struct {
	ID         string    `json:"id"`
	CreatedAt  time.Time `json:"createdAt"`
	LastUsedAt time.Time `json:"lastUsedAt,omitzero"`
}

// DeviceTagList is a user's tags, oldest first.
type DeviceTagList struct {
	Tags []DeviceTag `json:"tags"`
}

// TagCheckRequest is the body of POST /v1/tags/checks.
type TagCheckRequest struct {
	Username string `json:"username"`
}

// FinishTagCheckRequest is the body of POST /v1/tags/checks/{id}/finish.
type FinishTagCheckRequest struct {
	Credential AuthenticationResponse `json:"credential"`
}

// TagProof says that one of a user's tags has just answered.
type TagProof struct {
	Tag DeviceTag `json:"tag"`
	// Proof is opaque. It holds for this client and user until ExpiresAt.
	Proof     string    `json:"proof"`
	ExpiresAt time.Time `json:"expiresAt"`
}

// TagRemovalRequest is the body of POST /v1/users/{id}/tags/remove.
type TagRemovalRequest struct {
	// Tag is a [DeviceTag.ID].
	Tag string `json:"tag"`
}
