// Written out, not derived from the schemas, so that users' compilers need none of Effect's types.
export type SystemPermission =
  | 'GRANT'
  | 'CREATE_TABLE'
  | 'DROP_TABLE'
  | 'ALTER_TABLE'
  | 'CREATE_USER'
  | 'DROP_USER'
  | 'ALTER_USER'
  | 'SYSTEM'
  | 'CREATE_NAMESPACE'
  | 'DROP_NAMESPACE'
  | 'ALTER_NAMESPACE'

export type TablePermission = 'READ' | 'WRITE' | 'BULK_IMPORT' | 'ALTER_TABLE' | 'GRANT' | 'DROP_TABLE'

export type NamespacePermission = TablePermission | 'CREATE_TABLE' | 'ALTER_NAMESPACE' | 'DROP_NAMESPACE'

export type Permission =
  | { readonly system: SystemPermission }
  | { readonly namespace: string; readonly permission: NamespacePermission }
  | { readonly table: string; readonly permission: TablePermission }

/** Sorted by name. Namespaces and tables on which the user has nothing are left out. */
export interface UserPermissions {
  readonly system: readonly SystemPermission[]
  readonly namespaces: ReadonlyArray<{ readonly name: string; readonly permissions: readonly NamespacePermission[] }>
  readonly tables: ReadonlyArray<{ readonly name: string; readonly permissions: readonly TablePermission[] }>
}
