package audit

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"
)

func FuzzCheckpoint(f *testing.F) {
	l := &Log{key: key("key")}
	made := Checkpoint{Format: checkpointFormat, Version: checkpointVersion, Time: time.Unix(1.8e9, 0).UTC(), Position: 12, Link: []byte("link")}
	made.MAC = l.key.checkpoint(made)
	file := must(json.Marshal(made))
	f.Add(file)
	for _, change := range [][2]string{{":12", ":11"}, {"2027", "2028"}, {"bGlu", "bGlv"}, {`n":1,`, `n":2,`}} {
		f.Add(bytes.Replace(file, []byte(change[0]), []byte(change[1]), 1))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var c Checkpoint
		if json.Unmarshal(file, &c) != nil {
			return
		}
		same := c.Format == made.Format && c.Version == made.Version && c.Position == made.Position && c.Time.UnixMicro() == made.Time.UnixMicro() &&
			bytes.Equal(c.Link, made.Link) && bytes.Equal(c.MAC, made.MAC)
		if err := l.authenticate(c); same != (err == nil) {
			t.Errorf("%+v gave %v", c, err)
		}
	})
}
