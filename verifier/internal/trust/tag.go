package trust

import (
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/response"
)

// JudgeTag refuses a device tag unless a TPM that this verifier's own CA
// certified vouches for it, and that TPM's vendor is still trusted. [Policy] is
// about ways to sign in, and does not apply.
func (s *Snapshot) JudgeTag(a response.Attestation, enrolledAt time.Time) error {
	f, err := s.JudgeStatement(a, enrolledAt)
	if err != nil {
		return err
	}
	if f.Hardware != assurance.TPM || a.Chain[0].CheckSignatureFrom(s.service.CA.Certificate()) != nil {
		return refusal(protocol.CodeAttestationInvalid, "No TPM that this verifier has certified vouches for the device tag, so it could be copied.",
			"Pair the bridge with `keybridge pair`, have the TPM's vendor trusted with `keybridge-verifier trust add --kind tpm`, and enrol the tag again.")
	}
	return nil
}
