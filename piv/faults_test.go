//go:build linux

package piv

import (
	"bytes"
	"testing"

	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/internal/tlv"
	"example.com/keybridge/protocol"
)

func TestRubbishAnswerFailsCleanlyAndCostsNoTry(t *testing.T) {
	rubbish := map[string][]byte{
		"nothing":          {},
		"half a status":    {0x90},
		"unknown status":   {0x12, 0x34},
		"endless data":     append(bytes.Repeat([]byte{0x53}, 256), 0x61, 0x00),
		"endless promises": {0x61, 0x10},
		"endless lengths":  {0x6c, 0x10},
	}
	for name, reply := range rubbish {
		for _, ins := range []byte{insSelect, insGetData, insVerify, insAuthenticate} {
			t.Run(name, func(t *testing.T) {
				card, tap := tappedCard(t, pivcard.Config{})
				s := newSite(t, card)
				s.enrol(user())
				spoiling := false
				tap.set(func(command []byte, answer func() []byte) []byte {
					if spoiling = command[1] == ins || spoiling && command[1] == insGetResponse; spoiling {
						return reply
					}
					return answer()
				})
				wantCode(t, s.attempt(user()), protocol.CodeDeviceFailed)
				if card.Verified() || card.TriesLeft() != pivcard.MaxTries {
					t.Errorf("after %X: verified %t, %d tries", ins, card.Verified(), card.TriesLeft())
				}
				tap.set(nil)
				s.signIn(user(), s.ids()...)
			})
		}
	}
}

func TestDamagedObjectIsRefusedBeforeThePIN(t *testing.T) {
	good := newCard(t, pivcard.Config{}).Certificate()
	for name, objects := range map[string]map[tlv.Tag][]byte{
		"cut short":         {pivcard.ObjectCertificate: pivcard.CertificateObject(good, false)[:100]},
		"not a certificate": {pivcard.ObjectCertificate: pivcard.CertificateObject([]byte("rubbish"), false)},
		"broken gzip":       {pivcard.ObjectCertificate: pivcard.CertificateObject([]byte("\x1f\x8b\x08rubbish!!!"), false)},
		"oversize":          {pivcard.ObjectCertificate: append(pivcard.CertificateObject(good, false), make([]byte, maxObject)...)},
		"discovery":         {pivcard.ObjectDiscovery: {0x7e, 0x04, 0x5f, 0x2f, 0x01, 0x60}},
	} {
		t.Run(name, func(t *testing.T) {
			ui := user()
			wantCode(t, newSite(t, newCard(t, pivcard.Config{Objects: objects})).attempt(ui), protocol.CodeDeviceFailed)
			wantAsked(t, ui, "")
		})
	}
}

func TestGzipBombIsNotUnpacked(t *testing.T) {
	if der, err := unwrapCertificate(pivcard.CertificateObject(make([]byte, 1<<20), true)); err == nil {
		t.Errorf("unpacked %d bytes", len(der))
	}
}

func TestSignatureThatDoesNotMatchTheCertificateIsWithheld(t *testing.T) {
	card := newCard(t, pivcard.Config{Certificate: newCard(t, pivcard.Config{}).Certificate()})
	wantCode(t, newSite(t, card).attempt(user()), protocol.CodeDeviceFailed)
	if card.Verified() {
		t.Error("the card was left verified")
	}
}

func TestCardPulledMidSignatureWorksOncePutBack(t *testing.T) {
	card, tap := tappedCard(t, pivcard.Config{})
	s := newSite(t, card)
	tap.on(insAuthenticate, nil)
	wantCode(t, s.attempt(user()), protocol.CodeDeviceRemoved)
	tap.set(nil)
	card.Insert()
	s.enrol(user())
}

func TestT0CardMayCorrectTheLength(t *testing.T) {
	card, tap := tappedCard(t, pivcard.Config{T0: true})
	corrected := false
	tap.set(func(_ []byte, answer func() []byte) []byte {
		reply := answer()
		sw := reply[len(reply)-2:]
		if corrected = corrected || sw[0] == 0x6c; sw[0] == 0x61 {
			sw[1] = 0 // does not say how much is left
		}
		return reply
	})
	if newSite(t, card).enrol(user()); !corrected {
		t.Error("the card never corrected a length")
	}
}

func TestACardsRefusalIsExplained(t *testing.T) {
	for name, c := range map[string]struct {
		ins   byte
		reply []byte
		want  error
	}{
		"signature denied": {insAuthenticate, []byte{0x69, 0x82}, signatureRefused()},
		"no touch":         {insAuthenticate, []byte{0x69, 0x85}, signatureRefused()},
		"impossible PIN":   {insVerify, []byte{0x6a, 0x80}, pinMalformed(applicationPIN)},
		"wrong, no count":  {insVerify, []byte{0x63, 0x00}, pinIncorrect(applicationPIN, 0)},
		"emptied slot":     {insGetData, []byte{0x53, 0x02, 0x70, 0x00, 0x90, 0x00}, blank()},
	} {
		t.Run(name, func(t *testing.T) {
			card, tap := tappedCard(t, pivcard.Config{})
			tap.on(c.ins, c.reply)
			wantProblem(t, newSite(t, card).attempt(user()), c.want)
		})
	}
}

// Guessing which PIN the card prefers would cost a try.
func TestAnUnansweredDiscoveryIsNotTakenForAMissingOne(t *testing.T) {
	card, tap := tappedCard(t, pivcard.Config{GlobalPIN: "777888"})
	tap.set(func(command []byte, answer func() []byte) []byte {
		if bytes.Contains(command, tlv.Encode(tagList, objectDiscovery.Bytes())) {
			return []byte{}
		}
		return answer()
	})
	ui := user()
	wantCode(t, newSite(t, card).attempt(ui), protocol.CodeDeviceFailed)
	wantAsked(t, ui, "")
}

func TestADamagedAttesterIsLeftOut(t *testing.T) {
	card := newCard(t, pivcard.Config{YubiKey: true, Objects: map[tlv.Tag][]byte{objectAttester: {0x53, 0x7f}}})
	if chain := newSite(t, card).enrol(user()).Card.SlotAttestation; chain != nil {
		t.Errorf("sent %d certificates", len(chain))
	}
}

func TestACardPulledDuringAttestationIsNotEnrolledUnattested(t *testing.T) {
	card, tap := tappedCard(t, pivcard.Config{YubiKey: true})
	tap.on(insAttest, nil)
	s := newSite(t, card)
	_, err := s.bridge.Create(t.Context(), s.cards(), creation(), user())
	wantCode(t, err, protocol.CodeDeviceRemoved)
}
