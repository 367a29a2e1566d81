// Devices of an MQTT broker: TLS, QoS 1, and a session that the broker keeps while they sleep.
import mqtt, { type MqttClient } from 'mqtt'

export async function connectDevice(port: number, ca: Buffer, name: string, isNew: boolean): Promise<MqttClient> {
  const options = { ca, clientId: name, clean: false, reconnectPeriod: 0, servername: 'localhost' }
  const client = await mqtt.connectAsync(`mqtts://127.0.0.1:${port}`, options)
  if (!isNew) return client
  const topics = new Set([`config/${name}`, 'firmware'])
  const retained = new Promise<void>((resolve) =>
    client.on('message', (topic) => topics.delete(topic) && topics.size === 0 && resolve()),
  )
  await Promise.all([client.subscribeAsync([...topics], { qos: 1 }), retained])
  return client
}
