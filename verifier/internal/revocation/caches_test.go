package revocation

import (
	"strconv"
	"testing"
	"time"
)

func TestCachesOfAddressesStayBounded(t *testing.T) {
	c := New(Config{})
	c.stop() // so that no download starts
	for i := range maxResponders + 1 {
		c.noteOutage(strconv.Itoa(i), unreachable{errSlow})
	}
	if len(c.outages) == 0 || len(c.outages) > maxResponders {
		t.Errorf("%d outages", len(c.outages))
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range maxDownloads {
		c.downloads[key{name: strconv.Itoa(i)}] = &download{slot: slot{used: writtenAt.Add(time.Duration(i))}}
	}
	c.download(&subject{}, "new")
	if len(c.downloads) != maxDownloads || c.downloads[key{name: "0"}] != nil {
		t.Errorf("%d downloads, or the least used is kept", len(c.downloads))
	}
}
