export * from './combiners.js'
export * from './filters.js'
export * from './rows.js'
export * from './values.js'
