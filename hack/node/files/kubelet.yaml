apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
cgroupDriver: cgroupfs
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
clusterDNS: [10.96.0.15]
clusterDomain: cluster.local
authentication:
  anonymous: {enabled: false}
  x509: {clientCAFile: /mnt/apiserver-client.crt}
makeIPTablesUtilChains: false
readOnlyPort: 0
# No image can be pulled again.
imageGCHighThresholdPercent: 100
