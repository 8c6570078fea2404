// Apache Thrift's protocols. They keep the layout of messages, fields and containers. Their numbers and byte strings are
// replaced here: the library allocates a buffer for each, down to single bytes, and has no bigint.
import { createRequire } from 'node:module'
import { invalidArgument } from '../../base/errors.js'
import { Code } from './interface.js'
import type { Transport } from './transport.js'

export interface Protocol {
  readonly trans: Transport
  readMessageBegin(): { fname: string | Buffer; mtype: number; rseqid: number }
  readStructBegin(): void
  readStructEnd(): void
  readFieldBegin(): { ftype: Code; fid: number }
  readMapBegin(): { ktype: Code; vtype: Code; size: number }
  readListBegin(): { etype: Code; size: number }
  readBool(): boolean
  readI32(): number
  readI64(): bigint
  readBinary(): Buffer
  readString(): string
  skip(type: Code, depth?: number): void
  writeMessageBegin(name: string, type: number, sequence: number): void
  writeStructBegin(): void
  writeStructEnd(): void
  writeFieldBegin(name: string, type: Code, id: number): void
  writeFieldStop(): void
  writeMapBegin(key: Code, value: Code, size: number): void
  writeListBegin(element: Code, size: number): void
  writeBool(value: boolean): void
  writeI32(value: number): void
  writeI64(value: bigint): void
  writeBinary(value: Uint8Array): void
}

export type ProtocolClass = new (transport: Transport) => Protocol

const { TBinaryProtocol, TCompactProtocol }: Record<'TBinaryProtocol' | 'TCompactProtocol', ProtocolClass> =
  createRequire(import.meta.url)('thrift')

class Binary extends TBinaryProtocol {
  override readI64(): bigint {
    return this.trans.bytes.readBigInt64BE(this.trans.take(8))
  }

  override readBinary(): Buffer {
    return this.trans.read(this.readI32())
  }

  override skip(type: Code, depth?: number): void {
    if (type === Code.String) this.trans.take(this.readI32())
    else super.skip(type, depth)
  }

  writeByte(value: number): void {
    this.trans.writeByte(value)
  }

  writeI16(value: number): void {
    const at = this.trans.reserve(2)
    this.trans.bytes.writeInt16BE(value, at)
  }

  override writeI32(value: number): void {
    const at = this.trans.reserve(4)
    this.trans.bytes.writeInt32BE(value, at)
  }

  override writeI64(value: bigint): void {
    const at = this.trans.reserve(8)
    this.trans.bytes.writeBigInt64BE(value, at)
  }

  override writeBinary(value: Uint8Array): void {
    this.writeI32(value.length)
    this.trans.write(value)
  }
}

class Compact extends TCompactProtocol {
  readVarint32(): number {
    for (let value = 0, shift = 0; shift < 70; shift += 7) {
      const byte = this.trans.readByte()
      if (shift < 32) value |= (byte & 0x7f) << shift
      if (byte >= 0) return value
    }
    throw invalidArgument('A number has over 10 bytes')
  }

  override readI64(): bigint {
    for (let zigzag = 0n, shift = 0n; shift < 70n; shift += 7n) {
      const byte = this.trans.readByte()
      zigzag |= BigInt(byte & 0x7f) << shift
      if (byte >= 0) return BigInt.asIntN(64, (BigInt.asUintN(64, zigzag) >> 1n) ^ -(zigzag & 1n))
    }
    throw invalidArgument('A number has over 10 bytes')
  }

  override readBinary(): Buffer {
    return this.trans.read(this.readVarint32())
  }

  override skip(type: Code, depth?: number): void {
    if (type === Code.String) this.trans.take(this.readVarint32())
    else super.skip(type, depth)
  }

  writeByte(value: number): void {
    this.trans.writeByte(value)
  }

  writeVarint32(value: number): void {
    this.#writeVarint(0, value >>> 0)
  }

  override writeI64(value: bigint): void {
    const zigzag = (value << 1n) ^ (value >> 63n)
    this.#writeVarint(Number(zigzag >> 32n), Number(BigInt.asUintN(32, zigzag)))
  }

  override writeBinary(value: Uint8Array): void {
    this.#writeVarint(0, value.length)
    this.trans.write(value)
  }

  #writeVarint(highWord: number, lowWord: number): void {
    let high = highWord
    let low = lowWord
    while (high > 0 || low > 0x7f) {
      this.trans.writeByte(low | 0x80)
      low = ((low >>> 7) | (high << 25)) >>> 0
      high >>>= 7
    }
    this.trans.writeByte(low)
  }
}

/** A message's first byte tells. The binary protocol without a version starts with the length of a name. */
export function protocolOf(frame: Buffer): ProtocolClass {
  if (frame[0] === 0x82) return Compact
  if (frame[0] === 0x80 || frame[0] === 0) return Binary
  throw invalidArgument('The frame is in neither the compact nor the binary protocol')
}
