package replay_test

import (
	"log"
	"os"

	"foretile/cache/replay"
)

func ExampleTrace_Compare() {
	trace, err := replay.Open("testdata/trace.csv")
	if err != nil {
		log.Fatal(err)
	}
	defer trace.Close()
	err = trace.Compare(replay.Options{
		Sizes: []string{"100%"}, Policies: []string{"stat"}, Models: []string{"none"}, Budgets: []string{"0"},
		OriginLatency: "150ms", OriginRequests: 256,
	}, replay.Output{Results: os.Stdout})
	if err != nil {
		log.Print(err)
	}
	// Output:
	//             size  policy  hit ratio  byte hit ratio  origin fetches  mean wait
	//   100% (3.9 KiB)    stat      40.0%           44.4%               2    80.0 ms
}
