package protocol

import (
	"encoding/json"
	"encoding/xml"
	"strings"
)

// Message returns the words of one of our own refusals, without the markup of its protocol.
func (r Refusal) Message() string {
	var report struct {
		Text    string `xml:"Exception>ExceptionText" json:"detail"`
		WMSText string `xml:"ServiceException" json:"-"`
	}
	if xml.Unmarshal([]byte(r.Body), &report) == nil || json.Unmarshal([]byte(r.Body), &report) == nil {
		return report.Text + report.WMSText
	}
	return strings.TrimSpace(r.Body)
}
