package pivcard

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// vpcdSendATR is the only one-byte message that has an answer. The others
// switch the power or reset the card.
const vpcdSendATR = 4

// ServeVPCD puts the card in a reader of vsmartcard's vpcd driver, where any
// PC/SC program can use it. conn is a connection to that reader's port. It is
// served until either side closes it or the card is pulled, and then closed.
func (c *Card) ServeVPCD(conn io.ReadWriteCloser) error {
	defer conn.Close()
	defer c.reset()
	c.Insert()
	for {
		var length uint16
		if err := binary.Read(conn, binary.BigEndian, &length); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		acknowledge(conn)
		message := make([]byte, length)
		if _, err := io.ReadFull(conn, message); err != nil {
			return err
		}
		var answer []byte
		switch {
		case length != 1:
			if answer = c.transmit(message); answer == nil {
				return nil
			}
		case message[0] == vpcdSendATR:
			answer = c.atr()
		default:
			c.reset()
			continue
		}
		size := len(answer)
		if size > math.MaxUint16 {
			return errors.New("virtual card: the answer does not fit a vpcd frame")
		}
		if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(size)), answer...)); err != nil {
			return err
		}
	}
}
