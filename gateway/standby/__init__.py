"""Hot standby: of the gateways in a group, the one that holds a lease in etcd writes."""
