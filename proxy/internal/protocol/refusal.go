package protocol

import (
	_ "embed"
	"encoding/json"
	"encoding/xml"
	"net/http"
	"strings"
)

// Refusal is an error answer in the form that the request's protocol expects.
type Refusal struct {
	Status            int
	ContentType, Body string
}

// Plain returns a refusal in plain text.
func Plain(status int, message string) Refusal {
	return Refusal{status, "text/plain; charset=utf-8", message + "\n"}
}

// Exception returns a refusal as WMTS writes it. locator names the parameter at fault, and may be empty.
func Exception(status int, code, locator, text string) Refusal {
	if locator != "" {
		locator = ` locator="` + escape(locator) + `"`
	}
	return Refusal{status, XMLType, xml.Header + `<ExceptionReport xmlns="http://www.opengis.net/ows/1.1" version="1.0.0" xml:lang="en">
  <Exception exceptionCode="` + code + `"` + locator + `><ExceptionText>` + escape(text) + `</ExceptionText></Exception>
</ExceptionReport>
`}
}

// problem returns a refusal in the form of RFC 9457, which OGC APIs use.
func problem(status int, detail string) Refusal {
	body, _ := json.Marshal(object{"type": "about:blank", "title": http.StatusText(status), "status": status, "detail": detail}) // plain values
	return Refusal{status, "application/problem+json", string(body) + "\n"}
}

// Exception returns a refusal as this version of WMS writes it. code may be empty.
func (v WMSVersion) Exception(status int, code, text string) Refusal {
	if code != "" {
		code = ` code="` + code + `"`
	}
	contentType, namespace := "text/xml", ` xmlns="http://www.opengis.net/ogc"`
	if v == wms111 {
		contentType, namespace = "application/vnd.ogc.se_xml", ""
	}
	return Refusal{status, contentType, xml.Header + `<ServiceExceptionReport version="` + v.String() + `"` + namespace + `>
  <ServiceException` + code + `>` + escape(text) + `</ServiceException>
</ServiceExceptionReport>
`}
}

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
