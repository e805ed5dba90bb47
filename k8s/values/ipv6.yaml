# Add this to other values, for a cluster that has only IPv6.
ipv6: true
networkPolicy:
  # Public addresses, and those of IPv4 through NAT64. If your pods have public addresses, list their range under `except`.
  workerEgress:
    - to:
        - ipBlock: { cidr: '2000::/3' }
        - ipBlock:
            cidr: '64:ff9b::/96'
            # 10/8, 100.64/10, 169.254/16, 172.16/12 and 192.168/16.
            except:
              - '64:ff9b::a00:0/104'
              - '64:ff9b::6440:0/106'
              - '64:ff9b::a9fe:0/112'
              - '64:ff9b::ac10:0/108'
              - '64:ff9b::c0a8:0/112'
