package search

import (
	"math"
	"testing"
)

// model is a generator that can offer so much, through a device that can pass so much.
func model(offers, passes float64) Generator {
	return func(rate, seconds float64) (Counts, error) {
		return Counts{Sent: uint64(min(rate, offers) * seconds), Received: uint64(min(rate, offers, passes) * seconds), Seconds: seconds}, nil
	}
}

func TestLossFree(t *testing.T) {
	for _, c := range []struct {
		name                 string
		offers, passes, want float64
		limit                string
	}{
		{"a slow device", 1e9, 3.3e6, 3.3e6, "loss"},
		{"a very slow device", 1e9, 2e4, 2e4, "loss"},
		{"a fast device", 1e9, 1e9, 1e7, "ceiling"},
		{"a slow generator", 2e6, 8e6, 2e6, "generator"},
		{"a slow generator and a slower device", 6e6, 1e6, 1e6, "loss"},
		{"a dead device", 1e9, 0, 0, "loss"},
		{"a dead generator", 0, 1e9, 0, "generator"},
	} {
		r, err := LossFree(model(c.offers, c.passes), 1e7, 10, 0.01)
		if err != nil || r.Rate > c.want || r.Rate < 0.99*c.want || r.Limit != c.limit || len(r.Trials) > 30 {
			t.Errorf("%s: %.0f by %s in %d trials (%v); want %.0f by %s", c.name, r.Rate, r.Limit, len(r.Trials), err, c.want, c.limit)
		}
	}
}

func TestAShortTrialIsRefusedAndTriedAgain(t *testing.T) {
	offers := 0.0
	r, err := LossFree(func(rate, seconds float64) (Counts, error) {
		offers += 9e5
		return model(offers, math.Inf(1))(rate, seconds)
	}, 1e6, 1, 0.01)
	if err != nil || len(r.Trials) != 2 || r.Trials[0].Outcome != Short || r.Trials[0].Offered != 9e5 || r.Rate != 1e6 {
		t.Errorf("%+v, %v", r, err)
	}
}

func answering(answer string) Generator {
	return OverLines(func(string) (string, error) { return answer, nil })
}

func TestAnswersThatProveNothingAreErrors(t *testing.T) {
	for _, answer := range []string{"", "{}", `{"sent":-1,"seconds":1}`, `{"sent":5,"received":6,"seconds":1}`} {
		if r, err := LossFree(answering(answer), 1e6, 1, 0.01); err == nil {
			t.Errorf("%q gave %+v", answer, r)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(`{"sent":1000,"received":1000,"seconds":1,"latency_us":{"p50":2}}`)
	f.Fuzz(func(t *testing.T, answer string) {
		trial, err := answering(answer).Try(1000, 1)
		if err == nil && trial.Outcome == Passed && (trial.Sent != trial.Received || trial.Offered < 990) {
			t.Errorf("passed: %+v", trial)
		}
	})
}
