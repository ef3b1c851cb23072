package upstream

import "testing"

func TestDimensionsThatMove(t *testing.T) {
	for want, addresses := range map[bool][]string{
		true: {
			"/t?Time=current", "/t?TIME=PRESENT", "/t?time=Default", "/t?time=latest", "/t?time=now-1h", "/t?time=", "/t?time=%63urrent",
			"/t?time=P1D/PRESENT", "/t?time=2020-01-01%2F", "/t?datetime=2020-01-01/..", "/t?time=2020,current", "/t?DIM_RUN=default",
			"/t?elevation=default", "/t?run=latest", "/radar/NOW/0/0/0.png", "/wmts/rain/default/default/world/0/0/0.png",
		},
		false: {
			"/t", "/t?time=2020-01-01", "/t?time=2020/2021/P1D", "/t?time=2020,2021", "/t?time=nowhere", "/t?STYLES=&STYLE=default", "/t?LAYERS=current",
			"/t?cql_filter=state%3Dcurrent", "/wmts/rain/default/world/0/0/0.png", "/current/0/0/0.png", "/snow/0/0/0.png",
		},
	} {
		for _, address := range addresses {
			if addressShowsPresent(address, "current") != want {
				t.Errorf("%s moves: %v", address, !want)
			}
		}
	}
}
