// Values by their declared type. An i64 is a bigint, an enum is its name, a set is an array, and a map is an array of pairs.
import { invalidArgument } from '../../base/errors.js'
import { toBytes } from '../../data/bytes.js'
import { Code, type Field, type WireType } from './interface.js'
import type { Protocol, ProtocolClass } from './protocols.js'
import { Transport } from './transport.js'

type MapType = Extract<WireType, { kind: 'map' }>

/** One byte can stand for a whole object, so a frame's size alone does not bound the memory that it takes. */
const VALUES_MAX = 2_000_000
/** The argument that holds mutations. It is decoded a row at a time, as its writer takes them. */
const STREAMED_FIELD = 'cells'

/** Thrift would skip the value. Taken for missing, the start of a range to delete would become an open end. */
function requireCode(found: Code, type: WireType): void {
  if (found !== type.code) throw invalidArgument(`A value of type ${found} stands where a ${type.kind} belongs`)
}

export class ValueReader {
  readonly #protocol: Protocol
  #values = 0

  constructor(protocol: Protocol) {
    this.#protocol = protocol
  }

  struct(fields: readonly Field[]): Record<string, unknown> {
    const protocol = this.#protocol
    const struct: Record<string, unknown> = {}
    protocol.readStructBegin()
    for (
      let { ftype, fid } = protocol.readFieldBegin();
      ftype !== Code.Stop;
      { ftype, fid } = protocol.readFieldBegin()
    ) {
      const field = fields[fid - 1]?.id === fid ? fields[fid - 1] : fields.find(({ id }) => id === fid)
      if (!field) {
        protocol.skip(ftype)
        continue
      }
      const { name, type } = field
      requireCode(ftype, type)
      struct[name] = type.kind === 'map' && name === STREAMED_FIELD ? this.#stream(type) : this.#value(type)
    }
    protocol.readStructEnd()
    return struct
  }

  #value(type: WireType): unknown {
    const protocol = this.#protocol
    if (++this.#values > VALUES_MAX) throw invalidArgument(`A call, or a row in it, has over ${VALUES_MAX} values`)
    switch (type.kind) {
      case 'binary':
        return protocol.readBinary()
      case 'struct':
        return this.struct(type.fields)
      case 'bool':
        return protocol.readBool()
      case 'i64':
        return protocol.readI64()
      case 'i32':
        return protocol.readI32()
      case 'string':
        return protocol.readBinary().toString()
      case 'enum': {
        const id = protocol.readI32()
        return type.names.get(id) ?? String(id)
      }
      case 'map':
        return this.#repeat(this.#mapSize(type), () => [this.#value(type.key), this.#value(type.value)])
      default: {
        const { etype, size } = protocol.readListBegin()
        if (size > 0) requireCode(etype, type.element)
        return this.#repeat(size, () => this.#value(type.element))
      }
    }
  }

  #repeat(size: number, read: () => unknown): unknown[] {
    if (size < 0) throw invalidArgument('A container has a negative size')
    const items: unknown[] = []
    while (items.length < size) items.push(read())
    return items
  }

  #mapSize(type: MapType): number {
    const { ktype, vtype, size } = this.#protocol.readMapBegin()
    if (size < 0) throw invalidArgument('A container has a negative size')
    if (size === 0) return 0
    requireCode(ktype, type.key)
    requireCode(vtype, type.value)
    return size
  }

  /** The map is passed over at once, so that nothing of a frame that is cut short is applied. */
  #stream(type: MapType): Iterable<unknown> {
    const protocol = this.#protocol
    const { bytes, position } = protocol.trans
    protocol.skip(Code.Map)
    return new ValueReader(new (protocol.constructor as ProtocolClass)(new Transport(bytes, position))).#entries(type)
  }

  *#entries(type: MapType): Generator<unknown> {
    for (let left = this.#mapSize(type); left > 0; left--) {
      this.#values = 0
      yield [this.#value(type.key), this.#value(type.value)]
    }
  }
}

/** Fields that are undefined are left out. */
export function writeStruct(protocol: Protocol, fields: readonly Field[], struct: Record<string, unknown>): void {
  protocol.writeStructBegin()
  for (const { id, name, type } of fields) {
    const value = struct[name]
    if (value === undefined) continue
    protocol.writeFieldBegin(name, type.code, id)
    writeValue(protocol, type, value)
  }
  protocol.writeFieldStop()
  protocol.writeStructEnd()
}

function writeValue(protocol: Protocol, type: WireType, value: unknown): void {
  switch (type.kind) {
    case 'binary':
      protocol.writeBinary(value as Buffer)
      break
    case 'struct':
      writeStruct(protocol, type.fields, value as Record<string, unknown>)
      break
    case 'i64':
      protocol.writeI64(BigInt(value as bigint | number))
      break
    case 'bool':
      protocol.writeBool(value as boolean)
      break
    case 'i32':
      protocol.writeI32(value as number)
      break
    case 'string':
      protocol.writeBinary(toBytes(value as string | Buffer))
      break
    case 'enum':
      protocol.writeI32(type.ids.get(value as string)!)
      break
    case 'map':
      protocol.writeMapBegin(type.key.code, type.value.code, (value as unknown[]).length)
      for (const [key, item] of value as Array<[unknown, unknown]>) {
        writeValue(protocol, type.key, key)
        writeValue(protocol, type.value, item)
      }
      break
    default:
      protocol.writeListBegin(type.element.code, (value as unknown[]).length)
      for (const item of value as unknown[]) writeValue(protocol, type.element, item)
  }
}
