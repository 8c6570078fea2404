// Checks passwords against the JSON file that PASSWORD_FILE names: { "USER": "SALT:HASH" }, with scrypt, in hex.
import { scrypt, timingSafeEqual } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { defineAuthenticator } from 'moraine/plugin'

export default defineAuthenticator({
  async authenticate(user, password) {
    const entries = new Map(Object.entries(JSON.parse(await readFile(process.env.PASSWORD_FILE, 'utf8'))))
    const [salt, hash = ''] = (entries.get(user) ?? '').split(':')
    // Hashed for an unknown user too, so that the time tells nothing.
    const given = await promisify(scrypt)(password, salt, 32)
    return hash.length === 64 && timingSafeEqual(given, Buffer.from(hash, 'hex'))
  },
})
