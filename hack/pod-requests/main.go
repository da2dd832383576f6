// Reads pods as JSON, and writes for each what kube-scheduler charges its node: millicores of cpu, and units of the rest.
package main

import (
	"encoding/json"
	"log"
	"os"

	v1 "k8s.io/api/core/v1"
	"k8s.io/component-helpers/resource"
)

func main() {
	var pods []v1.Pod
	if err := json.NewDecoder(os.Stdin).Decode(&pods); err != nil {
		log.Fatal(err)
	}
	// What the scheduler passes when the feature gates are at their defaults.
	options := resource.PodResourcesOptions{UseStatusResources: true, InPlacePodLevelResourcesVerticalScalingEnabled: true}
	sums := make([]map[v1.ResourceName]int64, len(pods))
	for i := range pods {
		sums[i] = map[v1.ResourceName]int64{}
		for name, amount := range resource.PodRequests(&pods[i], options) {
			if name == v1.ResourceCPU {
				sums[i][name] = amount.MilliValue()
			} else {
				sums[i][name] = amount.Value()
			}
		}
	}
	if err := json.NewEncoder(os.Stdout).Encode(sums); err != nil {
		log.Fatal(err)
	}
}
