# Whoever reaches a scheduler or a worker can run code on it: only moidist's own pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: moidist
spec:
  podSelector:
    matchLabels: {app: moidist}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: moidist}
