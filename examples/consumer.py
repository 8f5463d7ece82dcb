import json
import sys

from kafka import KafkaConsumer

broker, topic = sys.argv[1:]  # such as 127.0.0.1:9092 pv.alerts
alerts = KafkaConsumer(topic, bootstrap_servers=broker, group_id=f"{topic}.me", auto_offset_reset="earliest")
for record in alerts:
    alert = json.loads(record.value)
    print(alert["id"], alert["state"], alert["site"], alert["summary"], flush=True)
