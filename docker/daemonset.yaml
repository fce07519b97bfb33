# An appliance on each node that has the label classifier=true. The nodes need 2 MB
# hugepages, the static CPU manager policy, and the SR-IOV network device plugin
# with one vfio-pci device in each of the two resources below.
apiVersion: v1
kind: ConfigMap
metadata:
  name: classifier
data:
  # With no lcores, it polls on the last CPU that the pod is given.
  classifier.yaml: |
    hugepages: on
    ports:
      - {name: lan, zone: inside, peer: wan, device: "LAN_DEVICE"}
      - {name: wan, zone: outside, peer: lan, device: "WAN_DEVICE"}
    ruleset: /config/rules.yaml
    max_flows: 1000000
    state_dir: /var/lib/classifier
    # The kubelet and Prometheus need this. Add tls before you send the token across the cluster.
    api: {listen: "0.0.0.0:8080", allow_plaintext: true}
  rules.yaml: |
    version: 1
    default: drop
    strict_flows: true
    rules:
      - {name: replies, match: {state: confirmed}, action: pass}
      # Remove these two rules if your DHCP server is inside.
      - {name: dhcp-answers, match: {from: outside, app: dhcp, message: response, src_port: 67, dst_port: 68}, action: pass}
      - {name: dhcpv6-answers, match: {from: outside, app: dhcpv6, message: response, dst: "fe80::/10", dst_port: 546}, action: pass}
      - {name: dns, match: {from: inside, app: dns, dst_port: 53}, action: pass, timeout: 10s}
      - {name: outbound, match: {from: inside}, action: pass}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: classifier
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: classifier}
  minReadySeconds: 10
  template:
    metadata:
      labels: {app.kubernetes.io/name: classifier}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      nodeSelector: {classifier: "true"}
      automountServiceAccountToken: false
      # A Service named classifier would set CLASSIFIER_ variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      containers:
        - name: classifier
          image: classifier # push docker/Dockerfile's image to your registry, and name it here
          imagePullPolicy: IfNotPresent
          command: [sh, -euc]
          args:
            # The device plugin says which PCI addresses this pod was given.
            - |
              sed "s/LAN_DEVICE/$PCIDEVICE_INTEL_COM_CLASSIFIER_LAN/; s/WAN_DEVICE/$PCIDEVICE_INTEL_COM_CLASSIFIER_WAN/" \
                /config/classifier.yaml >/run/classifier.yaml
              exec classifier run --config /run/classifier.yaml
          env:
            - {name: CLASSIFIER_CONFIG, value: /run/classifier.yaml} # for classifier ctl
            # In a fleet, this names the appliance after its node and not after its pod.
            - {name: CLASSIFIER_NODE, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          ports:
            - {name: api, containerPort: 8080}
          # Whole CPUs, and requests equal to the limits, give the pod CPUs of its own.
          resources:
            limits:
              cpu: "2"
              memory: 512Mi
              hugepages-2Mi: 256Mi
              intel.com/classifier_lan: "1"
              intel.com/classifier_wan: "1"
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
            capabilities: {drop: [ALL], add: [IPC_LOCK, NET_RAW, SYS_NICE]}
          startupProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /healthz, port: api}
          # The appliance reopens a card that was reset, so give it a minute before a restart.
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 5
            failureThreshold: 12
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: run, mountPath: /run}
            - {name: firmware, mountPath: /lib/firmware, readOnly: true}
            - {name: state, mountPath: /var/lib/classifier}
      volumes:
        - {name: config, configMap: {name: classifier}}
        - {name: run, emptyDir: {}}
        # Intel E810 cards need the node's ice.pkg. Other cards can do without this volume.
        - {name: firmware, hostPath: {path: /lib/firmware}}
        # On the node, so that flows outlive the pod.
        - {name: state, hostPath: {path: /var/lib/classifier, type: DirectoryOrCreate}}
